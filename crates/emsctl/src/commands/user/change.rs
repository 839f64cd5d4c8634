//! The `user` commands that change something.

use anyhow::Result;
use ems_domain::{FieldPatch, Fields, Json, Name, Record, quoted, remove_repeats};
use ems_store::{NewUser, StoreError, UserUpdate};
use serde_json::json;

use super::to_json;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, count, joined};
use crate::prompt::PasswordSource;
use crate::rule_display;

#[derive(clap::Args)]
pub(crate) struct Add {
    /// The name that the user logs in with
    name: String,

    #[command(flatten)]
    password: PasswordSource,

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
    match key.strip_suffix(':') {
        Some(key) => Ok((
            key.to_owned(),
            Json::parse(value).map_err(|cause| format!("the value is not JSON: {cause}"))?,
        )),
        None => Ok((key.to_owned(), json!(value).into())),
    }
}

pub(super) async fn add(context: &Context, add: Add) -> Result<Outcome> {
    add.password.require()?;
    let name = Name::parse(&add.name)?;
    let mut fields: Fields = add.fields.into_iter().collect();
    FieldPatch::new(Record::User, fields.clone())?;
    let database = context.database().await?;
    // Checked again when the user is added; this only spares typing a password in vain.
    if database.directory.user_named(&name).await?.is_some() {
        return Err(
            StoreError::Duplicate(format!("the user name {} is taken", name.quoted())).into(),
        );
    }
    let mut groups = Vec::new();
    for group in &add.groups {
        groups.push(database.directory.find_group(group).await?.1);
    }
    let passwords = database.settings.passwords;
    let password = add.password.read(passwords.min_length)?;
    for key in remove_repeats(&mut fields, &[&password]) {
        output::note(format!(
            "the field {} repeats the password, so that was not stored",
            quoted(&key)
        ));
    }

    let fields = FieldPatch::new(Record::User, fields)?;
    let password = password.hash(passwords.cost)?;
    let user = database
        .directory
        .add_user(
            NewUser {
                name,
                password,
                fields,
                groups,
            },
            &database.settings.access,
        )
        .await?;
    context.done(
        &to_json(&user),
        format!(
            "Added the user {} with the id {}.",
            user.name.quoted(),
            user.id
        ),
    )
}

pub(super) async fn delete(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let user = database.directory.find_user(name).await?;
    let identity = database.directory.identity(&user).await?;
    let sessions = database
        .directory
        .sessions(Some(user.id), database.settings.sessions)
        .await?
        .len();
    let groups = if identity.groups.is_empty() {
        "none".to_owned()
    } else {
        joined(&identity.groups)
    };
    context.confirm(format!(
        "delete the user {} ({}) for good, with {}, their memberships ({groups}) and their place in stored rules",
        user.name.quoted(),
        user.id,
        count(sessions, "session")
    ))?;
    let changes = database.directory.delete_user(user.id).await?;
    rule_display::report_deletion(
        context,
        &database.directory,
        ("user", &user.name),
        to_json(&user),
        &changes,
    )
    .await?;
    note_rules_listing(&database.settings.rules, &user.name);
    Ok(Outcome::Done)
}

pub(super) async fn set_password(
    context: &Context,
    name: &str,
    source: &PasswordSource,
) -> Result<Outcome> {
    source.require()?;
    let database = context.database().await?;
    let user = database.directory.find_user(name).await?;
    let passwords = database.settings.passwords;
    let password = Some(source.read(passwords.min_length)?.hash(passwords.cost)?);
    database
        .directory
        .update_user(
            user.id,
            UserUpdate {
                password,
                ..UserUpdate::default()
            },
        )
        .await?;
    let user = database.directory.user(user.id).await?;
    context.done(
        &to_json(&user),
        format!(
            "Set the password of {}, and ended all their sessions.",
            user.name.quoted()
        ),
    )
}

pub(super) async fn set_disabled(context: &Context, name: &str, disabled: bool) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let user = directory.find_user(name).await?;
    let name = user.name.quoted();
    let sentence = match (directory.set_disabled(user.id, disabled).await?, disabled) {
        (Some(ended), true) => format!(
            "Disabled the user {name}, and ended {}.",
            count(ended, "session")
        ),
        (Some(_), false) => format!("Enabled the user {name}."),
        (None, true) => format!("The user {name} is disabled already."),
        (None, false) => format!("The user {name} is enabled already."),
    };
    context.done(&to_json(&directory.user(user.id).await?), sentence)
}

pub(super) async fn unlock(context: &Context, typed: &str) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    // A name can be locked before anyone has it.
    let found = directory.find_user(typed).await;
    let name = found
        .as_ref()
        .map_or_else(|_| Name::lookup(typed), |user| Ok(user.name.clone()))?;
    let cleared = directory.unlock(&name).await?;
    if cleared == 0 {
        found?;
    }
    context.done(
        &json!({"username": name, "cleared": cleared}),
        format!(
            "Cleared {} for {}.",
            count(cleared, "failed login"),
            name.quoted()
        ),
    )
}

pub(super) async fn rename(context: &Context, old: &str, new: &str) -> Result<Outcome> {
    let name = Name::parse(new)?;
    let database = context.database().await?;
    let user = database.directory.find_user(old).await?;
    database
        .directory
        .update_user(
            user.id,
            UserUpdate {
                name: Some(name.clone()),
                ..UserUpdate::default()
            },
        )
        .await?;
    if name.key() != user.name.key() {
        let policy = database.policy().await?;
        note_rules_listing(policy.rules(), &user.name);
        note_rules_listing(policy.rules(), &name);
    }
    context.done(
        &to_json(&database.directory.user(user.id).await?),
        format!("Renamed {} to {}.", user.name.quoted(), quoted(new)),
    )
}

/// A rule that lists a name follows the name, not the person.
fn note_rules_listing<'a>(
    rules: impl IntoIterator<Item = &'a ems_policy::PlacedRule>,
    name: &Name,
) {
    for placed in rules.into_iter().filter(|placed| {
        placed
            .rule
            .user_names()
            .any(|listed| ems_domain::fold(listed) == name.key())
    }) {
        output::note(format!(
            "the rule {placed} admits whoever has the name {}",
            name.quoted()
        ));
    }
}
