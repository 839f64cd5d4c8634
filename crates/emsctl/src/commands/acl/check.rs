//! `acl check`

use anyhow::Result;
use ems_policy::{UserNames, Verdict};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table};

#[derive(clap::Args)]
pub(crate) struct Check {
    /// GET, POST, PUT, PATCH or DELETE
    method: String,

    /// The path as a client sends it, such as /customers/7
    path: String,

    /// Ask as this user, logged in [default: a caller without a session]
    #[arg(long, value_name = "NAME", conflicts_with = "master")]
    user: Option<String>,

    /// Ask with the MasterSecret
    #[arg(long)]
    master: bool,
}

impl Check {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let database = context.database().await?;
        let user = match &self.user {
            Some(name) => Some(database.directory.find_user(name).await?),
            None => None,
        };
        let policy = database.policy().await?;
        let verdict = database
            .directory
            .check(
                &policy,
                &self.method,
                &self.path,
                user.as_ref(),
                self.master,
            )
            .await?;
        let names = database.directory.user_names(&verdict.rule).await?;
        output::even_if_unread(if context.json {
            output::json(&verdict)
        } else {
            print(&verdict, &names)
        })?;
        Ok(Outcome::yes_if(verdict.allowed))
    }
}

fn print(verdict: &Verdict, names: &UserNames) -> Result<()> {
    let mut table = Table::without_header();
    table.property(
        "Verdict",
        verdict.status.map_or_else(
            || "allowed".to_owned(),
            |status| format!("denied ({status})"),
        ),
    );
    verdict
        .endpoint
        .as_ref()
        .inspect(|endpoint| table.property("Endpoint", endpoint));
    table.property("Why", format!("step {}: {}", verdict.step, verdict.reason));
    if let (Some(key), Some(rule), Some(origin)) =
        (&verdict.rule_key, &verdict.rule, &verdict.origin)
    {
        table.property("Rule", format!("{key}={}", names.show(rule)));
        table.property("Written in", origin);
    }
    verdict
        .notes
        .iter()
        .for_each(|note| table.property("Note", note));
    table.print()
}
