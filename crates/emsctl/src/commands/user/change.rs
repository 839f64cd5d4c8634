//! The `user` commands that change something.

use anyhow::Result;
use chrono::Utc;
use ems_domain::{Deadline, FieldPatch, Fields, Json, Name, Record, User, quoted, remove_repeats};
use ems_policy::UserChange;
use ems_store::{Directory, NewUser, StoreError, TokenFilter};
use serde_json::json;

use super::access::print_new_link;
use super::to_json;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, count, joined};
use crate::prompt::PasswordSource;
use crate::{deadline, operations, rule_display};

#[derive(clap::Args)]
pub(crate) struct Add {
    /// The name that the user logs in with
    name: String,

    #[command(flatten)]
    password: PasswordSource,

    /// Give them no password, as for an account that only has API tokens
    #[arg(long, conflicts_with = "password_stdin")]
    no_password: bool,

    /// Print a link at which they choose their password
    #[arg(long, conflicts_with_all = ["password_stdin", "no_password"])]
    invite: bool,

    /// How long that link works, such as 12h [default: 3d]
    #[arg(long, value_name = "WHEN", requires = "invite", value_parser = deadline::length_or_time)]
    expires: Option<Deadline>,

    /// A group to join; repeat for more
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,

    /// A custom field, as text; KEY:=VALUE reads the value as JSON. Repeat for more
    #[arg(long = "field", value_name = "KEY=VALUE", value_parser = parse_field)]
    fields: Vec<(String, Json)>,
}

fn parse_field(text: &str) -> Result<(String, Json), String> {
    let (key, value) = text
        .split_once('=')
        .ok_or("write KEY=VALUE, or KEY:=JSON")?;

    let Some(key) = key.strip_suffix(':') else {
        return Ok((key.to_owned(), json!(value).into()));
    };

    match Json::parse(value) {
        Ok(value) => Ok((key.to_owned(), value)),
        Err(cause) => Err(format!("the value is not JSON: {cause}")),
    }
}

pub(super) async fn add(context: &Context, add: Add) -> Result<Outcome> {
    // All that can be checked comes before the password, so that none is typed in vain.
    let takes_password = !add.no_password && !add.invite;
    if takes_password {
        add.password.require()?;
    }
    let name = Name::parse(&add.name)?;
    let mut fields: Fields = add.fields.into_iter().collect();
    FieldPatch::new(Record::User, fields.clone())?;

    let database = context.database().await?;
    let directory = &database.directory;
    require_free_name(directory, &name).await?;

    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    if add.invite {
        operations.require_invitations()?;
    }

    let mut groups = Vec::new();
    for typed in &add.groups {
        let (_, group) = directory.find_group(typed).await?;
        groups.push(group);
    }

    let password = if takes_password {
        Some(add.password.read(database.settings.passwords.min_length)?)
    } else {
        None
    };
    for key in remove_repeats(&mut fields, password.as_ref().as_slice()) {
        output::note(format!(
            "the field {} repeats the password, so that was not stored",
            quoted(&key)
        ));
    }

    let new = NewUser {
        name,
        password,
        fields: FieldPatch::new(Record::User, fields)?,
        groups,
    };
    let user = operations.add_user(new).await?;
    if add.invite {
        return print_new_link(context, &operations, &user, add.expires).await;
    }

    let name = user.name.quoted();
    let sentence = format!("Added the user {name} with the id {}.", user.id);
    context.done(&to_json(&user), sentence)
}

/// The database checks this again when the user is added.
async fn require_free_name(directory: &Directory, name: &Name) -> Result<(), StoreError> {
    if directory.user_named(name).await?.is_some() {
        let cause = format!("the user name {} is taken", name.quoted());
        return Err(StoreError::Duplicate(cause));
    }
    Ok(())
}

pub(super) async fn delete(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    let groups = directory.identity(&user).await?.groups;
    let groups = if groups.is_empty() {
        "none".to_owned()
    } else {
        joined(&groups)
    };
    let limits = database.settings.sessions;
    let sessions = directory.sessions(Some(user.id), limits).await?;

    context.confirm(format!(
        "delete the user {} ({}) for good, with {}, their memberships ({groups}) and their place \
         in stored rules",
        user.name.quoted(),
        user.id,
        count(sessions.len(), "session")
    ))?;

    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    let deleted = operations.delete_user(user.id).await?;

    let what = ("user", &user.name);
    let changes = &deleted.rule_changes;
    rule_display::report_deletion(context, directory, what, to_json(&user), changes).await?;
    operations::print_warnings(&deleted.warnings);
    Ok(Outcome::Done)
}

pub(super) async fn set_password(
    context: &Context,
    name: &str,
    source: &PasswordSource,
) -> Result<Outcome> {
    source.require()?;
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    // The change checks this too, but no password should be typed in vain.
    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    operations.require_own_password(user.id).await?;

    let change = UserChange {
        password: Some(source.read(database.settings.passwords.min_length)?),
        ..UserChange::default()
    };
    operations.change_user(&user, change).await?;
    note_tokens(directory, &user, "a new password does not revoke").await?;

    let name = user.name.quoted();
    let sentence = format!("Set the password of {name}, and ended all their sessions.");
    report(context, directory, &user, sentence).await
}

pub(super) async fn disable(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    let ended = operations.disable_user(user.id).await?;
    note_tokens(directory, &user, "cannot be used until they are enabled").await?;

    let name = user.name.quoted();
    let sentence = match ended {
        Some(ended) => {
            let sessions = count(ended, "session");
            format!("Disabled the user {name}, and ended {sessions}.")
        }
        None => format!("The user {name} is disabled already."),
    };
    report(context, directory, &user, sentence).await
}

pub(super) async fn enable(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    let was_disabled = operations.enable_user(user.id).await?;
    if was_disabled {
        note_tokens(directory, &user, "can be used again").await?;
    }

    let name = user.name.quoted();
    let sentence = if was_disabled {
        format!("Enabled the user {name}.")
    } else {
        format!("The user {name} is enabled already.")
    };
    report(context, directory, &user, sentence).await
}

/// Tokens outlast what ends sessions, which an operator who shuts out an intruder must know.
pub(super) async fn note_tokens(
    directory: &Directory,
    user: &User,
    their_fate: &str,
) -> Result<()> {
    let mut tokens = directory.tokens(TokenFilter::of_user(user.id)).await?;
    tokens.retain(|token| !token.has_expired(Utc::now()));

    if !tokens.is_empty() {
        output::note(format!(
            "{} has {}, which {their_fate}; see `emsctl token list`",
            user.name.quoted(),
            count(tokens.len(), "API token")
        ));
    }
    Ok(())
}

pub(super) async fn unlock(context: &Context, typed: &str) -> Result<Outcome> {
    let directory = context.database().await?.directory;

    // A name can be locked before anyone has it.
    let found = directory.find_user(typed).await;
    let name = match &found {
        Ok(user) => user.name.clone(),
        Err(_) => Name::lookup(typed)?,
    };

    // With no user and no failure either, the name is most likely mistyped.
    let cleared = directory.unlock(&name).await?;
    if cleared == 0 {
        found?;
    }

    // A wrong code is a failed login too.
    let failures = count(cleared, "failed login");
    let sentence = format!("Cleared {failures} for {}.", name.quoted());
    context.done(&json!({"username": name, "cleared": cleared}), sentence)
}

pub(super) async fn rename(context: &Context, old: &str, new: &str) -> Result<Outcome> {
    let change = UserChange {
        name: Some(Name::parse(new)?),
        ..UserChange::default()
    };

    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(old).await?;

    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    let changed = operations.change_user(&user, change).await?;
    operations::print_warnings(&changed.warnings);

    let sentence = format!("Renamed {} to {}.", user.name.quoted(), quoted(new));
    report(context, directory, &user, sentence).await
}

/// Reports a change, with the record as it is after it.
async fn report(
    context: &Context,
    directory: &Directory,
    user: &User,
    sentence: String,
) -> Result<Outcome> {
    let changed = directory.user(user.id).await?;
    context.done(&to_json(&changed), sentence)
}
