//! An entry in words, such as "added ana to sales". Its actor is the subject of the sentence.

mod facts;
mod logins;
mod rules;
mod users;
mod words;

use ems_domain::{Json, count};
use ems_policy::UserNames;

use self::facts::Facts;
pub(crate) use self::rules::rules_of;
use self::words::{name, names};
use super::{AuditAction, AuditEntry};

pub(crate) fn sentence(entry: &AuditEntry, user_names: &UserNames) -> String {
    let sides = (entry.before(), entry.after());
    sentence_from(&entry.action, &entry.subject, sides, user_names)
}

/// What this release cannot put into words is shown as JSON, so that nothing is hidden.
pub(super) fn sentence_from(
    action: &str,
    subject: &str,
    (before, after): (Option<&Json>, Option<&Json>),
    user_names: &UserNames,
) -> String {
    if let Some(action) = AuditAction::stored(action)
        && let Some(mut facts) = Facts::of(subject, before, after)
    {
        let sentence = in_words(action, &mut facts, user_names);
        if facts.are_all_told() {
            return sentence;
        }
    }

    let subject = name(subject);
    match (before, after) {
        (Some(before), Some(after)) => format!("{subject}: {before} -> {after}"),
        (Some(before), None) => format!("{subject}: was {before}"),
        (None, Some(after)) => format!("{subject}: {after}"),
        (None, None) => subject,
    }
}

fn in_words(action: AuditAction, facts: &mut Facts<'_>, user_names: &UserNames) -> String {
    let subject = facts.subject();

    let mut sentence = match action {
        AuditAction::UserAdd => users::added("added the user", facts),
        AuditAction::UserSignup => users::added("signed up as", facts),
        AuditAction::UserImport => users::added("imported the user", facts),
        AuditAction::UserUpdate => users::updated(facts),
        AuditAction::UserPassword => users::password_set(facts),
        AuditAction::UserDisable => users::disabled(facts),
        AuditAction::UserEnable => switched("enabled", facts),
        AuditAction::UserDelete => users::deleted(facts),
        AuditAction::UserUnlock => users::unlocked(facts),
        AuditAction::UserLink => users::link_made(facts),
        AuditAction::UserAddFactor => users::factor_added(facts),
        AuditAction::UserRemoveFactor => format!("removed the second factor of {subject}"),
        AuditAction::UserResetFactor => format!("reset the second factor of {subject}"),
        AuditAction::UserAttach => format!("tied {subject} to {}", facts.after.account()),
        AuditAction::UserDetach => format!("untied {subject} from {}", facts.before.account()),
        AuditAction::UserSuspend => format!("suspended {subject}"),
        AuditAction::UserResume => format!("let the API tokens of {subject} work again"),

        AuditAction::GroupAdd => group_added(facts),
        AuditAction::GroupUpdate => format!("changed the group {subject}: {}", facts.field_edits()),
        AuditAction::GroupAddUser => members_added(facts),
        AuditAction::GroupRemoveUser => members_removed(facts),
        AuditAction::GroupDelete => group_deleted(facts),

        AuditAction::RuleSet | AuditAction::RuleUnset => rules::changed(facts, user_names),

        AuditAction::SessionCreate => logins::started("started a session for", facts),
        AuditAction::SessionLogout => logins::logged_out(facts),
        AuditAction::SessionRevoke => logins::revoked(facts),
        AuditAction::TokenAdd => format!("made {}", facts.after.token(&subject)),
        AuditAction::TokenRevoke => format!("revoked {}", facts.before.token(&subject)),
        AuditAction::LoginSuccess => logins::started("logged in as", facts),
        AuditAction::LoginIncomplete => logins::incomplete(facts),
        AuditAction::LoginFailure => logins::failed(facts),
        AuditAction::LoginLockout => logins::locked_out(facts),

        AuditAction::TenantAdd => tenant_added(facts),
        AuditAction::TenantRotate => format!("gave the tenant {subject} a new secret"),
        AuditAction::TenantDisable => switched("disabled the tenant", facts),
        AuditAction::TenantEnable => switched("enabled the tenant", facts),
        AuditAction::TenantDelete => tenant_deleted(facts),

        AuditAction::DatabaseRestore => restored(facts),
        AuditAction::ServerReload => format!("asked the server {subject} to reload"),
    };

    // Many actions have these two.
    if let Some(ended @ 1..) = facts.after.number("sessions_ended") {
        sentence += &format!(", which ended {}", count(ended, "session"));
    }
    if let Some(cause) = facts.after.text("cause") {
        sentence += &format!(" ({cause})");
    }
    sentence
}

/// The verb says which way round.
fn switched(verb: &str, facts: &mut Facts<'_>) -> String {
    facts.before.skip("disabled");
    facts.after.skip("disabled");

    format!("{verb} {}", facts.subject())
}

fn group_added(facts: &mut Facts<'_>) -> String {
    // It is empty.
    facts.before.skip("fields");

    let fields = facts.after.with_fields();
    format!("added the group {}{fields}", facts.subject())
}

fn group_deleted(facts: &mut Facts<'_>) -> String {
    let fields = facts.before.with_fields();
    format!("deleted the group {}{fields}", facts.subject())
}

fn members_added(facts: &mut Facts<'_>) -> String {
    let users = names(&facts.after.texts("users"));
    let until = facts.after.time_after(" until ", "until");

    format!("added {users} to {}{until}", facts.subject())
}

fn members_removed(facts: &mut Facts<'_>) -> String {
    let users = names(&facts.before.texts("users"));
    let expiry = facts
        .after
        .time_after(", since the membership expired at ", "expired");

    format!("removed {users} from {}{expiry}", facts.subject())
}

fn tenant_added(facts: &mut Facts<'_>) -> String {
    facts.after.skip("id");
    format!("added the tenant {}", facts.subject())
}

fn tenant_deleted(facts: &mut Facts<'_>) -> String {
    facts.before.skip("id");
    let contents = facts.before.users_and_groups();

    format!("deleted the tenant {} with {contents}", facts.subject())
}

/// The subject is the time of the backup. Each table has its count of rows.
fn restored(facts: &mut Facts<'_>) -> String {
    let contents = facts.after.users_and_groups();
    facts.after.skip_all();

    let made = words::time(facts.plain_subject);
    format!("restored the backup of {made} with {contents}")
}
