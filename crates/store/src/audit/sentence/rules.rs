//! Sentences about stored rules. They say who was added, and who was removed.

use std::collections::HashSet;

use ems_policy::{Rule, UserNames};

use super::facts::{Facts, Side};
use super::words::{list, name, the};
use crate::AuditEntry;

/// The rule before and after. An entry that is not about a rule has neither.
pub(crate) fn rules_of(entry: &AuditEntry) -> Vec<Rule> {
    if !entry.action.starts_with("rule.") {
        return Vec::new();
    }
    let Some(facts) = Facts::of(&entry.subject, entry.before(), entry.after()) else {
        return Vec::new();
    };

    [facts.before, facts.after]
        .iter_mut()
        .filter_map(take_rule)
        .collect()
}

fn take_rule(side: &mut Side) -> Option<Rule> {
    if side.is_empty() {
        return None;
    }

    Some(Rule {
        public: side.is_true("public"),
        users: side.texts("users"),
        groups: side.texts("groups"),
    })
}

pub(super) fn changed(facts: &mut Facts<'_>, user_names: &UserNames) -> String {
    let key = facts.subject();
    let before = take_rule(&mut facts.before);
    let after = take_rule(&mut facts.after);

    let admitted = |rule: &Rule| callers(rule, user_names).unwrap_or_else(|| "nobody".to_owned());
    let Some(after) = after else {
        let whom = admitted(&before.unwrap_or_default());
        return format!("deleted the rule {key}, which admitted {whom}");
    };
    let Some(before) = before else {
        return format!("created the rule {key}, which admits {}", admitted(&after));
    };

    let added = callers(&without(&after, &before), user_names);
    let removed = callers(&without(&before, &after), user_names);
    match (added, removed) {
        (Some(added), Some(removed)) => {
            format!("added {added} to the rule {key}, and removed {removed}")
        }
        (Some(added), None) => format!("added {added} to the rule {key}"),
        (None, Some(removed)) => format!("removed {removed} from the rule {key}"),
        (None, None) => format!("rewrote the rule {key}, which admits {}", admitted(&after)),
    }
}

fn without(rule: &Rule, other: &Rule) -> Rule {
    let difference = |own: &[String], others: &[String]| {
        let others: HashSet<_> = others.iter().collect();
        let kept = own.iter().filter(|entry| !others.contains(entry));
        kept.cloned().collect()
    };

    Rule {
        public: rule.public && !other.public,
        users: difference(&rule.users, &other.users),
        groups: difference(&rule.groups, &other.groups),
    }
}

/// `None` for a rule that admits nobody.
fn callers(rule: &Rule, user_names: &UserNames) -> Option<String> {
    let mut callers = Vec::new();

    if rule.public {
        callers.push("everyone (public)".to_owned());
    }
    if rule.lists_any_user() {
        callers.push("every user".to_owned());
    }
    if rule.lists_any_group() {
        callers.push("every group".to_owned());
    }

    let named_users = rule.users.iter().filter(|entry| *entry != Rule::ANY);
    let users: Vec<_> = named_users
        .map(|entry| name(user_names.show_entry(entry)))
        .collect();
    if !users.is_empty() {
        callers.push(the("user", users));
    }

    let groups: Vec<_> = rule.named_groups().map(name).collect();
    if !groups.is_empty() {
        callers.push(the("group", groups));
    }

    (!callers.is_empty()).then(|| list(callers))
}
