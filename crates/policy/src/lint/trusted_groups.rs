//! Findings about the groups that rules trust. Whoever can edit such a group, or create one that is
//! missing, can hand out all that the rules give to it.

use std::collections::HashSet;

use ems_domain::{Name, fold, quoted};

use super::crowds::{admits, decided_by, widest_crowd};
use super::wording::{advise_own_rule, place_of, short_list};
use super::{Existing, Finding, Severity};
use crate::{Audience, Builtin, Endpoint, Policy, Rule};

pub(super) fn editable_groups(policy: &Policy, existing: &Existing) -> Vec<Finding> {
    let rules = policy.rules();

    let mut trusted: Vec<_> = rules
        .iter()
        .flat_map(|placed| placed.rule.named_groups())
        .collect();
    trusted.sort_by_cached_key(|name| fold(name));
    trusted.dedup_by(|one, other| fold(one) == fold(other));

    let mut missing = trusted.clone();
    missing.retain(|name| !existing.groups.contains(&*fold(name)));

    // `*` trusts every group, also one that is yet to be created.
    if rules.iter().any(|placed| placed.rule.lists_any_group()) {
        trusted.push(Rule::ANY);
        missing.push(Rule::ANY);
    }

    let joining = editable_through(policy, Builtin::UpdateGroup, "join", trusted);
    let creating = editable_through(policy, Builtin::AddGroup, "create", missing);
    joining.into_iter().chain(creating).collect()
}

/// Who can gain access, and through which groups.
struct Escalation<'a> {
    who: String,
    groups: Vec<&'a str>,
}

/// `verb` says what the endpoint lets its callers do to `groups`.
fn editable_through(
    policy: &Policy,
    builtin: Builtin,
    verb: &str,
    groups: Vec<&str>,
) -> Option<Finding> {
    if groups.is_empty() {
        return None;
    }

    let endpoint = Endpoint::of_builtin(builtin);
    let escalation = match widest_crowd(policy, &endpoint) {
        Some(crowd) => Escalation {
            who: crowd.to_owned(),
            groups,
        },
        None => escalation_by_group(policy, &endpoint, &groups)?,
    };

    let key = &endpoint.key;
    Some(Finding {
        severity: Severity::Grave,
        code: "editable-trusted-group",
        key: key.to_string(),
        place: place_of(decided_by(policy, &endpoint)),
        message: format!(
            "{key} lets {} {verb} a group that rules trust ({}), and so gain its access",
            escalation.who,
            short_list(escalation.groups)
        ),
        fix: advise_own_rule(key),
    })
}

/// A group that `endpoint` admits, and those of `targets` that have a power over users which it
/// lacks.
fn escalation_by_group<'a>(
    policy: &Policy,
    endpoint: &Endpoint,
    targets: &[&'a str],
) -> Option<Escalation<'a>> {
    let placed = decided_by(policy, endpoint).rule()?;

    let console = Endpoint::console();
    let powers_of = |group: &str| {
        let member = Audience::group(&Name::stored(group));
        Powers {
            sets_passwords: admits(policy, &policy.set_password, &member),
            enters_console: admits(policy, &console, &member),
        }
    };

    let mut tried = HashSet::new();
    for editor in placed.rule.named_groups() {
        // Groups with the same powers have the same ones above them, so one of each kind is enough.
        let powers = powers_of(editor);
        if !tried.insert(powers) {
            continue;
        }

        let mut higher = targets.to_vec();
        higher.retain(|target| powers_of(target).has_one_missing_from(powers));
        if !higher.is_empty() {
            return Some(Escalation {
                who: format!("every member of {}", quoted(editor)),
                groups: higher,
            });
        }
    }

    None
}

/// What the members of a group may do to other users.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Powers {
    sets_passwords: bool,
    enters_console: bool,
}

impl Powers {
    fn has_one_missing_from(self, other: Self) -> bool {
        (self.sets_passwords && !other.sets_passwords)
            || (self.enters_console && !other.enters_console)
    }
}
