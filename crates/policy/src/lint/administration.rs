//! Findings about who may create, change and delete users and groups.

use super::crowds::{decided_by, is_redirected, widest_crowd};
use super::wording::{advise_own_rule, place_of, short_list};
use super::{Finding, Severity};
use crate::{Builtin, Endpoint, Policy, Rule, RuleKey};

/// Control over users or groups that a whole crowd has.
pub(super) fn open_administration(policy: &Policy) -> Vec<Finding> {
    let endpoints = Builtin::all()
        .filter(|builtin| builtin.is_administration())
        .map(Endpoint::of_builtin);
    let guards = [RuleKey::SET_PASSWORD, RuleKey::CONSOLE].map(Endpoint::guard);

    endpoints
        .chain(guards)
        .filter_map(|endpoint| open_to_crowd(policy, &endpoint))
        .collect()
}

fn open_to_crowd(policy: &Policy, endpoint: &Endpoint) -> Option<Finding> {
    let crowd = widest_crowd(policy, endpoint)?;

    let key = &endpoint.key;
    let message = if key.is_console() {
        format!("{key} gives {crowd} full control")
    } else {
        format!("{key} lets {crowd} {}", what_it_allows(endpoint))
    };

    Some(Finding {
        severity: Severity::Grave,
        code: "open-administration",
        key: key.to_string(),
        place: place_of(decided_by(policy, endpoint)),
        message,
        fix: advise_own_rule(key),
    })
}

/// Endpoints that write, and that admit somebody only through the rule of their resource.
pub(super) fn inherited_writes(policy: &Policy) -> Vec<Finding> {
    Builtin::all()
        .filter(|builtin| builtin.is_administration() || *builtin == Builtin::SignupUser)
        .filter_map(|builtin| inherited_write(policy, &Endpoint::of_builtin(builtin)))
        .collect()
}

fn inherited_write(policy: &Policy, endpoint: &Endpoint) -> Option<Finding> {
    if is_redirected(policy, endpoint) {
        return None;
    }

    let key = &endpoint.key;
    let placed = decided_by(policy, endpoint).rule()?;
    let is_own_rule = placed.key == *key;
    let admits_nobody = placed.rule == Rule::default();
    if is_own_rule || admits_nobody {
        return None;
    }

    Some(Finding {
        severity: Severity::Warning,
        code: "inherited-write",
        key: key.to_string(),
        place: placed.origin.to_string(),
        message: format!(
            "{key} only inherits the rule {}, so {} may {}",
            placed.key,
            whom_it_admits(&placed.rule),
            what_it_allows(endpoint)
        ),
        fix: advise_own_rule(key),
    })
}

fn what_it_allows(endpoint: &Endpoint) -> &'static str {
    match endpoint.builtin {
        Some(Builtin::AddUser | Builtin::SignupUser) => "create users",
        Some(Builtin::UpdateUser) => "edit every user's fields",
        Some(Builtin::DeleteUser) => "delete any user",
        Some(Builtin::AddGroup) => "create groups",
        Some(Builtin::UpdateGroup) => "change the members of any group",
        Some(Builtin::DeleteGroup) => "delete any group",
        _ => "set any user's password",
    }
}

fn whom_it_admits(rule: &Rule) -> String {
    if rule.public {
        return "anyone".to_owned();
    }
    if rule.lists_any_user() {
        return "every user".to_owned();
    }
    if rule.lists_any_group() {
        return "a member of any group".to_owned();
    }

    let users = short_list(rule.users.iter().map(String::as_str));
    let groups = short_list(rule.named_groups());
    if rule.groups.is_empty() {
        users
    } else if rule.users.is_empty() {
        format!("every member of {groups}")
    } else {
        format!("{users} and every member of {groups}")
    }
}
