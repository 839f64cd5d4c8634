//! Phrases that several findings share.

use ems_domain::quoted;

use crate::{Reason, RuleKey};

const MOST_NAMED: usize = 5;

/// Where the deciding rule or default is written.
pub(super) fn place_of(reason: Reason<'_>) -> String {
    match reason.rule() {
        Some(placed) => placed.origin.to_string(),
        None => "access.default".to_owned(),
    }
}

pub(super) fn advise_own_rule(key: &RuleKey) -> String {
    format!(
        "give {key} a rule of its own that names who needs it, such as {{\"groups\":[\"admin\"]}}"
    )
}

/// The first few names in quotes, and a count of the rest.
pub(super) fn short_list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names: Vec<_> = names.into_iter().map(quoted).collect();

    if names.len() > MOST_NAMED {
        let left_out = names.len() - MOST_NAMED;
        names.truncate(MOST_NAMED);
        names.push(format!("{left_out} more"));
    }

    names.join(", ")
}
