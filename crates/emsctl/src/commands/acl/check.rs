//! `acl check`

use anyhow::Result;
use ems_policy::{UserNames, Verdict};
use ems_store::Asker;

use crate::commands::token;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table};

#[derive(clap::Args)]
pub(crate) struct Check {
    /// Such as GET, POST, PUT, PATCH or DELETE
    method: String,

    /// The path as a client sends it, such as /customers/7; for a site, the whole URL
    path: String,

    /// Ask as this user, logged in [default: a caller without a session]
    #[arg(long, value_name = "NAME", conflicts_with = "master")]
    user: Option<String>,

    /// Ask with the MasterSecret
    #[arg(long)]
    master: bool,

    /// Ask with this API token, by its id from `token list`
    #[arg(long, value_name = "ID", conflicts_with_all = ["user", "master"])]
    token: Option<String>,
}

impl Check {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let database = context.database().await?;
        let directory = &database.directory;

        let token = match &self.token {
            Some(id) => Some(token::find(directory, id).await?),
            None => None,
        };
        let user = match (&self.user, &token) {
            (Some(name), _) => Some(directory.find_user(name).await?),
            (None, Some(token)) => Some(directory.user(token.user).await?),
            (None, None) => None,
        };
        let asker = Asker {
            master: self.master,
            user: user.as_ref(),
            token: token.as_ref(),
        };

        let policy = database.policy().await?;
        let verdict = directory
            .check(&policy, &self.method, &self.path, asker)
            .await?;
        let names = directory.user_names(&verdict.rule).await?;

        let printed = if context.json {
            output::json(&verdict)
        } else {
            print(&verdict, &names)
        };

        // The exit code is the answer, so a closed pipe must not turn a no into a yes.
        output::even_if_unread(printed)?;
        Ok(Outcome::yes_if(verdict.allowed))
    }
}

fn print(verdict: &Verdict, names: &UserNames) -> Result<()> {
    let mut table = Table::without_header();

    match verdict.status {
        Some(status) => table.property("Verdict", format!("denied ({status})")),
        None => table.property("Verdict", "allowed"),
    }
    if let Some(endpoint) = &verdict.endpoint {
        table.property("Endpoint", endpoint);
    }
    table.property("Why", format!("step {}: {}", verdict.step, verdict.reason));

    if let Some(key) = &verdict.rule_key
        && let Some(rule) = &verdict.rule
        && let Some(origin) = &verdict.origin
    {
        table.property("Rule", format!("{key}={}", names.show(rule)));
        table.property("Written in", origin);
    }

    for note in &verdict.notes {
        table.property("Note", note);
    }
    table.print()
}
