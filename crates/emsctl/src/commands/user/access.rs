//! Giving a user a way in: a password link, and the reset of a lost second factor.

use anyhow::Result;
use chrono::Utc;
use ems_domain::{Deadline, USUAL_LINK_LIFE, User, format_time};
use serde_json::json;

use super::change::note_tokens;
use crate::context::Context;
use crate::operations::{self, Operations};
use crate::outcome::Outcome;
use crate::output::{self, count};

pub(super) async fn link(
    context: &Context,
    name: &str,
    expires: Option<Deadline>,
) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    let policy = database.policy().await?;
    print_new_link(context, &operations::on(directory, &policy), &user, expires).await
}

/// Only the link goes to standard output, so that a script can mail it.
pub(super) async fn print_new_link(
    context: &Context,
    operations: &Operations<'_>,
    user: &User,
    expires: Option<Deadline>,
) -> Result<Outcome> {
    let expires = expires.unwrap_or(Deadline::After(USUAL_LINK_LIFE));
    let expires = expires.counted_from(Utc::now())?;
    let (url, warnings) = operations.make_link(user, expires).await?;
    operations::print_warnings(&warnings);

    let record = json!({
        "_id": user.id,
        "username": user.name,
        "url": url,
        "expires": format_time(expires),
    });
    context.done(&record, &url)?;

    if !context.json {
        output::note(format!(
            "send this link to {}, who can choose a password there. It works once, until {}, and \
             is not shown again",
            user.name.quoted(),
            output::time(expires)
        ));
    }
    Ok(Outcome::Done)
}

pub(super) async fn reset_second_factor(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    let policy = database.policy().await?;
    let operations = operations::on(directory, &policy);
    let ended = operations.reset_second_factor(user.id).await?;

    let name = user.name.quoted();
    let sentence = match ended {
        Some(ended) => {
            note_tokens(directory, &user, "an operator made, and the reset leaves").await?;
            format!(
                "Removed the second factor of {name}, ended {}, and revoked any tokens that they \
                 made.",
                count(ended, "session")
            )
        }
        None => format!("The user {name} has no second factor, so nothing was changed."),
    };

    let record = json!({
        "_id": user.id,
        "username": user.name,
        "removed": ended.is_some(),
        "sessions_ended": ended.unwrap_or(0),
    });
    context.done(&record, sentence)
}
