//! Findings about single rules: what they name, and whether they have any effect.

use ems_domain::{fold, quoted};

use super::{Existing, Finding, Severity};
use crate::{PlacedRule, Policy};

pub(super) fn findings(policy: &Policy, existing: &Existing) -> Vec<Finding> {
    let mut findings = Vec::new();

    for placed in policy.rules() {
        findings.extend(unknown_endpoint(policy, placed));
        findings.extend(unknown_groups(existing, placed));
        findings.extend(unknown_users(existing, placed));
        findings.extend(names_across_tenants(policy, placed));
        findings.extend(public_with_list(placed));
    }

    for stored in policy.stored() {
        findings.extend(hidden_rule(policy, stored));
    }

    findings
}

fn unknown_endpoint(policy: &Policy, placed: &PlacedRule) -> Option<Finding> {
    let key = &placed.key;
    let advice = policy.key_advice(key)?;

    let closes_resource = policy.serves(key.resource()) && !policy.catalogue.can_enforce(key);
    let severity = if closes_resource {
        Severity::Grave
    } else {
        Severity::Warning
    };

    Some(Finding {
        severity,
        code: "unknown-endpoint",
        key: key.to_string(),
        place: placed.origin.to_string(),
        message: advice,
        fix: "correct the key, declare what it names, or remove the rule".to_owned(),
    })
}

fn unknown_groups(existing: &Existing, placed: &PlacedRule) -> Vec<Finding> {
    let PlacedRule { key, rule, origin } = placed;
    let unknown = rule
        .named_groups()
        .filter(|name| !existing.groups.contains(&*fold(name)));

    let finding = |group| Finding {
        severity: Severity::Warning,
        code: "unknown-group",
        key: key.to_string(),
        place: origin.to_string(),
        message: format!(
            "{key} names the group {}, which does not exist; whoever creates it decides who gets \
             in",
            quoted(group)
        ),
        fix: "create it with `emsctl group add`, or take it out of the rule".to_owned(),
    };
    unknown.map(finding).collect()
}

fn unknown_users(existing: &Existing, placed: &PlacedRule) -> Vec<Finding> {
    let PlacedRule { key, rule, origin } = placed;
    let unknown_names = rule
        .user_names()
        .filter(|name| !existing.user_names.contains(&*fold(name)))
        .map(quoted);
    let unknown_ids = rule
        .user_ids()
        .filter(|id| !existing.user_ids.contains(id))
        .map(|id| id.to_string());

    let finding = |user| Finding {
        severity: Severity::Warning,
        code: "unknown-user",
        key: key.to_string(),
        place: origin.to_string(),
        message: format!("{key} names the user {user}, who does not exist"),
        fix: "add the user, or take them out of the rule".to_owned(),
    };
    unknown_names.chain(unknown_ids).map(finding).collect()
}

fn names_across_tenants(policy: &Policy, placed: &PlacedRule) -> Vec<Finding> {
    let PlacedRule { key, rule, origin } = placed;
    if !policy.is_shared_by_tenants(key) {
        return Vec::new();
    }

    let finding = |user| Finding {
        severity: Severity::Grave,
        code: "name-across-tenants",
        key: key.to_string(),
        place: origin.to_string(),
        message: format!(
            "{key} lists {} by name, which admits the user of that name in every tenant",
            quoted(user)
        ),
        fix: "list the user's id instead, as `emsctl user grant` does".to_owned(),
    };
    rule.user_names().map(finding).collect()
}

fn public_with_list(placed: &PlacedRule) -> Option<Finding> {
    let PlacedRule { key, rule, origin } = placed;
    if !rule.public || !rule.has_entries() {
        return None;
    }

    Some(Finding {
        severity: Severity::Warning,
        code: "public-with-list",
        key: key.to_string(),
        place: origin.to_string(),
        message: format!("{key} is public, so the users and groups that it lists restrict nothing"),
        fix: "remove \"public\", or the lists".to_owned(),
    })
}

fn hidden_rule(policy: &Policy, stored: &PlacedRule) -> Option<Finding> {
    let key = &stored.key;
    let in_force = policy.rule(key)?;
    if in_force.origin == stored.origin {
        return None;
    }

    Some(Finding {
        severity: Severity::Warning,
        code: "hidden-rule",
        key: key.to_string(),
        place: in_force.origin.to_string(),
        message: format!(
            "the stored rule {key}={} is hidden by the file's {}",
            stored.rule, in_force.rule
        ),
        fix: format!(
            "remove the line from the file, or the stored rule with `emsctl acl unset {key}`"
        ),
    })
}
