//! Findings about who has a second factor, and who must have one.

use ems_domain::quoted;

use super::crowds::decided_by;
use super::wording::{place_of, short_list};
use super::{Existing, Finding, Severity};
use crate::{Endpoint, Policy};

const SETTING: &str = "second_factor.required_for";

pub(super) fn findings(policy: &Policy, existing: &Existing) -> Vec<Finding> {
    let required = policy.settings().second_factor.named_groups();

    required
        .filter(|group| !existing.groups.contains(*group))
        .map(unknown_group)
        .chain(console_users(policy, existing))
        .collect()
}

/// A misspelt name protects nobody, and nothing else would show it. So the server logs it.
fn unknown_group(group: &str) -> Finding {
    Finding {
        severity: Severity::Grave,
        code: "unknown-group",
        key: SETTING.to_owned(),
        place: SETTING.to_owned(),
        message: format!(
            "{SETTING} names the group {}, which does not exist",
            quoted(group)
        ),
        fix: "correct the name, or create the group with `emsctl group add`".to_owned(),
    }
}

fn console_users(policy: &Policy, existing: &Existing) -> Option<Finding> {
    let users = &existing.console_users_without_factor;
    if users.is_empty() {
        return None;
    }

    let console = Endpoint::console();
    Some(Finding {
        severity: Severity::Note,
        code: "console-without-second-factor",
        key: console.key.to_string(),
        place: place_of(decided_by(policy, &console)),
        message: format!(
            "{} gives full control to users who have no second factor: {}",
            console.key,
            short_list(users.iter().map(String::as_str))
        ),
        fix: format!("have them enrol one at signin.url; {SETTING} can require that"),
    })
}
