//! `emsctl db`

use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::backup;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, count, joined};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Apply the pending migrations, all or none
    #[command(after_help = "Example:\n  emsctl db migrate --check")]
    Migrate {
        /// Change nothing, and exit with 3 if any is pending
        #[arg(long)]
        check: bool,
    },

    /// Show which database this is, and its migrations
    #[command(after_help = "Example:\n  emsctl db status")]
    Status,

    /// Revert the latest migration, with the data that it holds
    #[command(after_help = "Example:\n  emsctl db rollback --yes")]
    Rollback,

    /// Write all users, groups, rules and tenants, with the audit trail, to a file; servers may
    /// keep running
    #[command(after_help = "Example:\n  emsctl db backup ems.backup")]
    Backup {
        /// The file, which is replaced if it exists
        file: PathBuf,

        /// Replace a full backup even if the database is empty
        #[arg(long)]
        force: bool,
    },

    /// Load a backup, all or nothing; sessions do not come back
    #[command(after_help = "Example:\n  emsctl db restore ems.backup \
                      --database-url postgres://ems@db/ems")]
    Restore {
        /// A file from `db backup`
        file: PathBuf,

        /// Replace the users, groups, rules and tenants that are there
        #[arg(long)]
        force: bool,
    },

    /// Encrypt every second factor and refresh token under the first key of keys.encryption_key,
    /// so that the other keys can be removed
    #[command(after_help = "Example:\n  emsctl db reencrypt --config ems.toml")]
    Reencrypt,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Migrate { check: true } => check(context).await,
            Self::Migrate { check: false } => migrate(context).await,
            Self::Status => status(context).await,
            Self::Rollback => roll_back(context).await,
            Self::Backup { file, force } => backup::back_up(context, &file, force).await,
            Self::Restore { file, force } => backup::restore(context, &file, force).await,
            Self::Reencrypt => reencrypt(context).await,
        }
    }
}

async fn check(context: &Context) -> Result<Outcome> {
    let status = context.bare_store()?.schema_status().await?;
    status.require_known()?;

    let sentence = summary("Pending", &status.pending);
    let printed = context.done(&json!({"pending": status.pending}), sentence);
    output::even_if_unread(printed.map(drop))?;
    Ok(Outcome::yes_if(status.pending.is_empty()))
}

async fn migrate(context: &Context) -> Result<Outcome> {
    let applied = context.bare_store()?.migrate().await?;
    context.done(&json!({"applied": applied}), summary("Applied", &applied))
}

fn summary(state: &str, migrations: &[String]) -> String {
    match migrations.len() {
        0 => "The schema is up to date.".to_owned(),
        number => format!(
            "{state}: {} ({}).",
            count(number, "migration"),
            joined(migrations)
        ),
    }
}

async fn status(context: &Context) -> Result<Outcome> {
    let store = context.bare_store()?;
    let status = store.schema_status().await?;

    if context.json {
        output::json(&json!({
            "database": store.to_string(),
            "applied": status.applied,
            "pending": status.pending,
            "unknown": status.unknown,
        }))?;
        return Ok(Outcome::Done);
    }

    let by_state = [
        ("applied", status.applied),
        ("pending", status.pending),
        ("from a newer release", status.unknown),
    ];
    let mut table = Table::new(["MIGRATION", "STATE"]);
    for (state, migrations) in by_state {
        for migration in &migrations {
            table.row([migration, state]);
        }
    }

    output::line(format!("Database: {store}"))?;
    table.print()?;
    Ok(Outcome::Done)
}

async fn roll_back(context: &Context) -> Result<Outcome> {
    let store = context.bare_store()?;
    let mut status = store.schema_status().await?;
    status.require_known()?;

    let latest = status
        .applied
        .pop()
        .context("no migration is applied, so there is nothing to roll back")?;
    let lost = if status.applied.is_empty() {
        "every user, group, session and rule"
    } else {
        "all the data in the tables and columns that it added"
    };
    context.confirm(format!(
        "revert the migration {latest} in {store}, and delete {lost}. \
         Running servers that need it will answer 503 until it is applied again"
    ))?;

    store.roll_back(latest.clone()).await?;
    context.done(
        &json!({"reverted": latest}),
        format!("Reverted the migration {latest}."),
    )
}

async fn reencrypt(context: &Context) -> Result<Outcome> {
    let store = context.existing_store().await?;
    let keys = context.sources.load()?.settings.encryption_keys;
    ensure!(
        store.can_encrypt(&keys),
        "this command has no keys.encryption_key; give it the servers' configuration with --config"
    );

    let moved = store.reencrypt(&keys).await?;
    let moved_tokens = store.reencrypt_refresh_tokens(&keys).await?;
    let key_use = store.key_use(&keys).await?;

    if key_use.unreadable > 0 {
        output::warning(key_use.without_key());
    }
    if key_use.under_other_keys > 0 {
        output::warning("a server still encrypts under another key; reload it, and run this again");
    }

    let is_complete = key_use.unreadable + key_use.under_other_keys == 0;
    let mut what = count(moved, "second factor");
    if moved_tokens > 0 {
        what += &format!(" and {}", count(moved_tokens, "refresh token"));
    }

    let mut sentence = format!("Moved {what} to the first key.");
    if is_complete {
        sentence += " None needs another key now.";
    }

    let printed = context.done(
        &json!({"moved": moved, "moved_refresh_tokens": moved_tokens, "second_factors": key_use}),
        sentence,
    );
    output::even_if_unread(printed.map(drop))?;
    Ok(Outcome::yes_if(is_complete))
}
