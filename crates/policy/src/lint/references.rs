//! Findings about single rules: what they name, and whether they have any effect.

use ems_domain::{fold, quoted};

use super::Severity::{Grave, Warning};
use super::{Existing, Finding};
use crate::{PlacedRule, Policy};

pub(super) fn findings(policy: &Policy, existing: &Existing) -> Vec<Finding> {
    let mut findings = Vec::new();
    for placed in policy.rules() {
        of_rule(policy, existing, placed, &mut findings);
    }
    for stored in policy.stored() {
        if let Some(winner) = policy
            .rule(&stored.key)
            .filter(|winner| winner.origin != stored.origin)
        {
            findings.push(Finding {
                severity: Warning,
                code: "hidden-rule",
                key: stored.key.to_string(),
                place: winner.origin.to_string(),
                message: format!(
                    "the stored rule {}={} is hidden by the file's {}",
                    stored.key, stored.rule, winner.rule
                ),
                fix: format!(
                    "remove the line from the file, or the stored rule with `emsctl acl unset {}`",
                    stored.key
                ),
            });
        }
    }
    findings
}

fn of_rule(
    policy: &Policy,
    existing: &Existing,
    PlacedRule { key, rule, origin }: &PlacedRule,
    findings: &mut Vec<Finding>,
) {
    let mut report = |severity, code, message: String, fix: &str| {
        findings.push(Finding {
            severity,
            code,
            key: key.to_string(),
            place: origin.to_string(),
            message,
            fix: fix.to_owned(),
        });
    };
    if let Some(advice) = policy.key_advice(key) {
        let closes_resource = policy.serves(key.resource()) && !policy.catalogue.can_enforce(key);
        report(
            if closes_resource { Grave } else { Warning },
            "unknown-endpoint",
            advice,
            "correct the key, declare what it names, or remove the rule",
        );
    }
    for group in rule
        .named_groups()
        .filter(|name| !existing.groups.contains(&*fold(name)))
    {
        let message = format!(
            "{key} names the group {}, which does not exist; whoever creates it decides who gets in",
            quoted(group)
        );
        report(
            Warning,
            "unknown-group",
            message,
            "create it with `emsctl group add`, or take it out of the rule",
        );
    }
    let unknown_names = rule
        .user_names()
        .filter(|name| !existing.user_names.contains(&*fold(name)))
        .map(quoted);
    let unknown_ids = rule
        .user_ids()
        .filter(|id| !existing.user_ids.contains(id))
        .map(|id| id.to_string());
    for user in unknown_names.chain(unknown_ids) {
        report(
            Warning,
            "unknown-user",
            format!("{key} names the user {user}, who does not exist"),
            "add the user, or take them out of the rule",
        );
    }
    for user in rule
        .user_names()
        .filter(|_| policy.settings().tenants.enabled && !key.is_console())
    {
        let message = format!(
            "{key} lists {} by name, which admits the user of that name in every tenant",
            quoted(user)
        );
        report(
            Grave,
            "name-across-tenants",
            message,
            "list the user's id instead, as `emsctl user grant` does",
        );
    }
    if rule.public && !(rule.users.is_empty() && rule.groups.is_empty()) {
        report(
            Warning,
            "public-with-list",
            format!("{key} is public, so the users and groups that it lists restrict nothing"),
            "remove \"public\", or the lists",
        );
    }
}
