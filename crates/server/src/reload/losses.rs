//! Tells a file that may have been cut off from one that was edited.

use std::collections::BTreeMap;

use ems_config::Loaded;
use ems_domain::Printable;
use ems_policy::{Origin, PlacedRule, Policy, stranger_named};

/// What `new` lacks, if the server might be more open for it. `policy` is the one in force, with its stored rules.
pub(super) fn first(old: &Loaded, new: &Loaded, policy: &Policy) -> Option<String> {
    old.protection_lost_in(new).or_else(|| lost_rules(new, policy))
}

fn lost_rules(new: &Loaded, policy: &Policy) -> Option<String> {
    let remaining = by_file(&new.settings.policy.rules);
    for (path, before) in by_file(&policy.settings().rules) {
        let Some(after) = remaining.get(path) else {
            return Some(format!("all the rules of {}", Printable(path)));
        };

        let is_cut_off = after.len() < before.len() && before.starts_with(after);
        if is_cut_off && admits_somebody_new(new, policy) {
            return Some(format!(
                "the last rules of {}, without which more callers get in,",
                Printable(path)
            ));
        }
    }
    None
}

/// Each file's rules, in the order of their lines.
fn by_file(rules: &[PlacedRule]) -> BTreeMap<&str, Vec<(usize, &PlacedRule)>> {
    let mut files = BTreeMap::<_, Vec<_>>::new();
    for placed in rules {
        if let Origin::File { path, line } = &placed.origin {
            files.entry(&**path).or_default().push((*line, placed));
        }
    }

    for rules in files.values_mut() {
        rules.sort_by_key(|(line, _)| *line);
    }
    files
}

fn admits_somebody_new(new: &Loaded, policy: &Policy) -> bool {
    let after = policy.with_settings(new.settings.policy.clone());
    policy.changes_to(&after, stranger_named).iter().any(|change| !change.gains.is_empty())
}
