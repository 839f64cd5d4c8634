//! The documented decision once more, step by step on strings, sharing no code with the real one.

use ems_domain::Identity;
use ems_policy::{Caller, DefaultAccess, Facts, Policy, Rule};

use crate::generate;

/// Whether the request is allowed, and the step that says so.
pub(crate) fn decide(
    policy: &Policy,
    key: &str,
    subject: &str,
    caller: Caller,
    facts: Facts,
) -> (bool, u8) {
    let (resource, endpoint) = key.split_once('.').unwrap();

    if caller.user.is_none() && (subject == "me" || endpoint == "LogoutUser") {
        return (false, 4);
    }

    if caller.master {
        return (true, 5);
    }

    if let Some(user) = caller.user {
        if is_always_allowed(policy, user, endpoint, subject, facts) {
            return (true, 6);
        }
        if facts.creator == Some(user.id) && creator_may(policy, endpoint, subject, facts) {
            return (true, 7);
        }
    }

    if let Some(rule) = find_rule(policy, key).or(find_rule(policy, resource)) {
        let is_listed = caller.user.is_some_and(|user| lists(rule, user));
        return (rule.public || is_listed, 8);
    }

    (is_open_by_default(policy, resource, endpoint), 9)
}

fn same(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

fn find_rule<'p>(policy: &'p Policy, key: &str) -> Option<&'p Rule> {
    let mut file_first = policy.settings().rules.iter().chain(policy.stored());
    let placed = file_first.find(|placed| same(placed.key.as_str(), key))?;
    Some(&placed.rule)
}

fn is_always_allowed(
    policy: &Policy,
    user: &Identity,
    endpoint: &str,
    subject: &str,
    facts: Facts,
) -> bool {
    if endpoint == "LogoutUser" {
        return true;
    }

    let is_own = subject == "me" || subject == user.id.to_string();
    let reads = endpoint.starts_with("GetUser");
    let sets_password = endpoint == "UpdateUser" && facts.password_only;
    let saves_fields =
        endpoint == "UpdateUser" && facts.keeps_name && policy.settings().access.own_fields;
    is_own && (reads || sets_password || saves_fields || user.signed_up)
}

fn creator_may(policy: &Policy, endpoint: &str, subject: &str, facts: Facts) -> bool {
    let is_about_a_record = !subject.is_empty() && endpoint != "GetUserGroups";
    if !policy.settings().access.creator_rights || !is_about_a_record {
        return false;
    }

    let is_trusted_group = generate::KEYS
        .iter()
        .filter_map(|key| find_rule(policy, key))
        .flat_map(|rule| &rule.groups)
        .any(|group| same(group, subject));
    let changes_members =
        endpoint == "DeleteGroup" || (endpoint == "UpdateGroup" && facts.changes_members);

    !(is_trusted_group && changes_members)
}

fn lists(rule: &Rule, user: &Identity) -> bool {
    let means_user = |entry: &String| {
        entry == "*" || same(entry, user.name.as_str()) || same(entry, &user.id.to_string())
    };
    let means_their_group = |entry: &String| {
        user.groups
            .iter()
            .any(|group| entry == "*" || same(entry, group.as_str()))
    };

    rule.users.iter().any(means_user) || rule.groups.iter().any(means_their_group)
}

fn is_open_by_default(policy: &Policy, resource: &str, endpoint: &str) -> bool {
    if endpoint == "LoginUser" || resource == "Version" || resource == "API" {
        return true;
    }

    let is_directory = resource == "Users" || resource == "Groups";
    let writes = ["Add", "Update", "Delete"]
        .iter()
        .any(|verb| endpoint.starts_with(verb));
    if is_directory && writes {
        return false;
    }

    policy.settings().access.default == DefaultAccess::Public
}
