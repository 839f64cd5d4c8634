//! Tells a file that may have been cut off from one that was edited.

use std::collections::BTreeMap;

use ems_config::Loaded;
use ems_domain::Printable;
use ems_policy::{Origin, PlacedRule, Policy, stranger_named};

/// What `new` lacks, if the server might be more open for it. `policy` is the one in force, with
/// its stored rules.
pub(super) fn first(old: &Loaded, new: &Loaded, policy: &Policy) -> Option<String> {
    old.protection_lost_in(new)
        .or_else(|| lost_rules(old, new, policy))
}

fn lost_rules(old: &Loaded, new: &Loaded, policy: &Policy) -> Option<String> {
    let remaining_files = by_file(&new.settings.policy.rules);
    let lost_keys = old.rules_lost_in(new);

    for (path, before) in by_file(&policy.settings().rules) {
        if !remaining_files.contains_key(path) {
            return Some(format!("all the rules of {}", Printable(path)));
        }

        let from_the_end = before.iter().rev().map(|(_, placed)| *placed);
        let lost: Vec<_> = from_the_end
            .take_while(|placed| lost_keys.contains(&placed.key))
            .collect();
        if !lost.is_empty() && kept_somebody_out(&lost, new, policy) {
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

/// Compares the new configuration with itself plus the lost rules, so that other edits do not
/// count.
fn kept_somebody_out(lost: &[&PlacedRule], new: &Loaded, policy: &Policy) -> bool {
    // The lost rules come last, so that they win over what an earlier layer says.
    let mut with_lost_rules = new.settings.policy.clone();
    with_lost_rules.rules.extend(lost.iter().copied().cloned());

    let cut_off = policy.with_settings(new.settings.policy.clone());
    let whole = policy.with_settings(with_lost_rules);

    let changes = whole.changes_to(&cut_off, stranger_named);
    changes.iter().any(|change| !change.gains.is_empty())
}
