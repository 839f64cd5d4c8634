//! `user attach` and `user detach`.

use anyhow::{Result, ensure};
use ems_domain::UserId;
use ems_store::{Detached, Directory};

use super::{MoreMeta, to_json_with};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, count};
use crate::prompt;

#[derive(clap::Args)]
pub(crate) struct Attach {
    /// The user's name or id
    name: String,

    /// The section of the directory or the provider, such as ldap.corp
    source: String,

    /// The account's stable id there. The server's log and `ldap check NAME` show it. It is not
    /// looked up
    id: String,
}

pub(super) async fn attach(context: &Context, attach: &Attach) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    ensure!(
        directory.tenant() == database.settings.tenants.default_id,
        "directories and providers serve only the default tenant"
    );

    let source = database.settings.find_source(&attach.source)?;
    let id = source.parse_id(&attach.id)?;
    let user = directory.find_user(&attach.name).await?;

    let name = user.name.quoted();

    // Without a terminal it needs no --yes. Someone who types an id gets a second look.
    if prompt::is_interactive() {
        context.confirm(format!(
            "remove the password, sessions and API tokens of {name}, and give that user to \
             whoever has this id in {}",
            source.name
        ))?;
    }

    let sentence = match directory.attach(user.id, source, &id).await? {
        Some(ended) => format!(
            "{name} now logs in through {}, and has no password here. {}",
            source.name,
            losses(&ended)
        ),
        None => format!("{name} has that account of {} already.", source.name),
    };

    if directory.second_factor(user.id).await?.is_some() {
        output::note(format!(
            "{name} keeps their second factor; see `emsctl user reset-second-factor`"
        ));
    }
    report(context, directory, user.id, sentence).await
}

pub(super) async fn detach(context: &Context, name: &str) -> Result<Outcome> {
    let directory = &context.database().await?.directory;
    let user = directory.find_user(name).await?;

    let name = user.name.quoted();
    let sentence = match directory.detach(user.id).await? {
        Some((tie, ended)) => format!(
            "{name} no longer logs in through {}, and has no password yet. {}",
            tie.source,
            losses(&ended)
        ),
        None => format!("{name} is a local user already."),
    };
    report(context, directory, user.id, sentence).await
}

fn losses(ended: &Detached) -> String {
    let sessions = count(ended.sessions, "session");
    let tokens = count(ended.tokens, "API token");
    format!("Ended {sessions}, and revoked {tokens}.")
}

async fn report(
    context: &Context,
    directory: &Directory,
    user: UserId,
    sentence: String,
) -> Result<Outcome> {
    let tie = directory.tie_of(user).await?;
    let user = directory.user(user).await?;

    let more = MoreMeta::default().with_source(tie.as_ref());
    context.done(&to_json_with(&user, more), sentence)
}
