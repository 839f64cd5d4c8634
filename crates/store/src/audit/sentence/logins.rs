//! Sentences about logins and sessions.

use ems_domain::{Json, count};

use super::facts::Facts;
use crate::audit::UNKNOWN_NAME;

pub(super) fn started(verb: &str, facts: &mut Facts<'_>) -> String {
    facts.after.skip("session");

    let proof = |json: &Json| match json.as_string()?.as_str() {
        "app" => Some(", with a code from the app"),
        "recovery code" => Some(", with a recovery code"),
        _ => None,
    };
    let proof = facts.after.take("second_factor", proof).unwrap_or_default();

    format!("{verb} {}{proof}", facts.subject())
}

pub(super) fn incomplete(facts: &mut Facts<'_>) -> String {
    let lack = |json: &Json| match json.as_string()?.as_str() {
        "code" => Some(", and still needed a code"),
        "enrolment" => Some(", who must first set up a second factor"),
        _ => None,
    };
    let lack = facts.after.take("needs", lack).unwrap_or_default();

    format!("gave the right password of {}{lack}", facts.subject())
}

pub(super) fn failed(facts: &mut Facts<'_>) -> String {
    let user = tried_name(facts);

    match facts.after.number("wrong_codes") {
        Some(wrong) => format!("gave a wrong code for {user} ({wrong} in a row)"),
        None => format!("failed to log in as {user}"),
    }
}

pub(super) fn locked_out(facts: &mut Facts<'_>) -> String {
    let user = tried_name(facts);
    let wait = count(facts.after.number("seconds").unwrap_or(0), "second");

    let failures = match facts.after.number("wrong_codes") {
        Some(wrong) => count(wrong, "wrong code"),
        None => "too many failed logins".to_owned(),
    };
    format!("had to wait {wait}, after {failures} as {user}")
}

fn tried_name(facts: &Facts<'_>) -> String {
    if facts.plain_subject == UNKNOWN_NAME {
        "an unknown user".to_owned()
    } else {
        facts.subject()
    }
}

pub(super) fn logged_out(facts: &mut Facts<'_>) -> String {
    let user = facts.subject();
    facts.before.skip("session");

    let surplus = facts.before.texts("least_recently_used");
    if surplus.is_empty() {
        return format!("logged out as {user}");
    }

    let sessions = count(surplus.len(), "old session");
    format!("ended {sessions} of {user}, who had too many")
}

pub(super) fn revoked(facts: &mut Facts<'_>) -> String {
    facts.before.skip("session");
    let ended = facts.after.number("sessions_ended").unwrap_or(1);

    format!("ended {} of {}", count(ended, "session"), facts.subject())
}
