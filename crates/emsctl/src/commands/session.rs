//! `emsctl session`

use anyhow::{Result, bail};
use ems_domain::{Session, SessionId, format_time};
use serde_json::{Value, json};

use crate::context::Context;
use crate::outcome::{Outcome, Usage};
use crate::output::{self, JsonArray, Table, count};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List live sessions, most recently used first
    #[command(after_help = "Example:\n  emsctl session list --user ana")]
    List {
        /// Only this user's
        #[arg(long, value_name = "NAME")]
        user: Option<String>,
    },

    /// End one session, or all of a user's
    #[command(
        after_help = "Example:\n  emsctl session revoke --user ana",
        override_usage = "emsctl session revoke <ID | --user NAME>"
    )]
    Revoke {
        /// The session's id, from `session list`
        #[arg(required_unless_present = "user", conflicts_with = "user")]
        id: Option<String>,

        /// End all of this user's sessions
        #[arg(long, value_name = "NAME")]
        user: Option<String>,
    },
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::List { user } => list(context, user.as_deref()).await,
            Self::Revoke {
                user: Some(user), ..
            } => revoke_all(context, &user).await,
            Self::Revoke { id, .. } => revoke(context, &id.unwrap_or_default()).await,
        }
    }
}

async fn list(context: &Context, user: Option<&str>) -> Result<Outcome> {
    let database = context.database().await?;
    let user = match user {
        Some(name) => Some(database.directory.find_user(name).await?.id),
        None => None,
    };
    let sessions = database
        .directory
        .sessions(user, database.settings.sessions)
        .await?;

    if context.json {
        let mut array = JsonArray::default();
        array.extend(sessions.iter().map(to_json))?;
        array.finish()?;
        return Ok(Outcome::Done);
    }

    let mut table = Table::new(["ID", "USER", "CREATED", "LAST USED", "KIND", "LOGIN"]);
    for session in sessions {
        table.row([
            &session.id.to_string(),
            session.username.as_str(),
            &output::time(session.created),
            &output::time(session.last_used),
            session.kind_in_words(),
            &session.login_in_words(),
        ]);
    }
    table.print_or("There are no live sessions.")?;
    Ok(Outcome::Done)
}

fn to_json(session: &Session) -> Value {
    json!({
        "id": session.id,
        "user_id": session.user,
        "username": session.username,
        "created": format_time(session.created),
        "last_used": format_time(session.last_used),
        "kind": session.kind,
        "login_method": session.login_method,
        "second_factor": session.has_second_factor,
    })
}

async fn revoke(context: &Context, typed: &str) -> Result<Outcome> {
    let Some(id) = SessionId::parse(typed) else {
        // Not quoted, since what people try here is the token.
        let message = "that is not a session's id; `emsctl session list` shows them";
        return Err(Usage(message.to_owned()).into());
    };

    let directory = context.database().await?.directory;
    let Some(owner) = directory.revoke_session(id).await? else {
        bail!("there is no session {id}");
    };

    let sentence = format!("Ended 1 session of {}.", owner.quoted());
    context.done(&json!({"revoked": 1, "username": owner}), sentence)
}

async fn revoke_all(context: &Context, name: &str) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let user = directory.find_user(name).await?;
    let ended = directory.revoke_sessions(user.id).await?;

    let sessions = count(ended, "session");
    let sentence = format!("Ended {sessions} of {}.", user.name.quoted());
    context.done(&json!({"revoked": ended, "username": user.name}), sentence)
}
