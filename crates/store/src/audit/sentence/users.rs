//! Sentences about a user's record.

use ems_domain::count;

use super::facts::{Facts, Side};
use super::switched;
use super::words::{list, name, the, time};

pub(super) fn added(verb: &str, facts: &mut Facts<'_>) -> String {
    let details = details(&mut facts.after);
    format!("{verb} {}{details}", facts.subject())
}

pub(super) fn deleted(facts: &mut Facts<'_>) -> String {
    let details = details(&mut facts.before);
    format!("deleted the user {}{details}", facts.subject())
}

/// As in ` (disabled), in the group sales, with floor = 2`.
fn details(user: &mut Side) -> String {
    user.skip("_id");
    let mut details = String::new();

    if user.is_true("disabled") {
        details += " (disabled)";
    }

    let ends = user.object("groups_until");
    let with_end = |group: &String| match ends.get(group) {
        Some(end) => format!("{} (until {})", name(group), time(&end.to_plain_text())),
        None => name(group),
    };
    let groups: Vec<_> = user.texts("groups").iter().map(with_end).collect();
    if !groups.is_empty() {
        details += &format!(", in {}", the("group", groups));
    }

    details + &user.with_fields()
}

pub(super) fn updated(facts: &mut Facts<'_>) -> String {
    let user = facts.subject();
    let edits = facts.field_edits();

    // The subject is the new name.
    facts.after.skip("username");
    let Some(old_name) = facts.before.text("username") else {
        return format!("changed the user {user}: {edits}");
    };

    let renamed = format!("renamed {} to {user}", name(&old_name));
    if edits.is_empty() {
        renamed
    } else {
        format!("{renamed}, and {edits}")
    }
}

pub(super) fn password_set(facts: &mut Facts<'_>) -> String {
    let user = facts.subject();

    if facts.after.is_true("moved_from_old_server") {
        format!("moved the password of {user} from the old server")
    } else if facts.after.is_true("by_link") {
        format!("set the password of {user} through a password link")
    } else {
        format!("set the password of {user}")
    }
}

pub(super) fn disabled(facts: &mut Facts<'_>) -> String {
    let sentence = switched("disabled", facts);

    match facts.before.text("by") {
        Some(source) => format!("{sentence}, so that {} cannot enable them", name(&source)),
        None => sentence,
    }
}

pub(super) fn unlocked(facts: &mut Facts<'_>) -> String {
    let mut forgotten = Vec::new();

    for (key, noun) in [
        ("failed_logins", "failed login"),
        ("wrong_codes", "wrong code"),
    ] {
        if let Some(number @ 1..) = facts.before.number(key) {
            forgotten.push(count(number, noun));
        }
    }
    format!("unlocked {} after {}", facts.subject(), list(forgotten))
}

pub(super) fn link_made(facts: &mut Facts<'_>) -> String {
    let end = facts.after.time_after(", valid until ", "expires");
    format!("made a password link for {}{end}", facts.subject())
}

pub(super) fn factor_added(facts: &mut Facts<'_>) -> String {
    let user = facts.subject();

    if facts.after.is_true("replaced") {
        format!("replaced the second factor of {user}")
    } else {
        format!("set up a second factor for {user}")
    }
}
