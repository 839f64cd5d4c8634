//! `emsctl import rad-server`

mod fields;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod keys;
mod old_server;
mod records;
mod summary;

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use ems_config::UpstreamUrl;
use ems_domain::UserId;
use ems_store::{Directory, ImportOptions, ImportReport, OldRecords};

use self::old_server::OldServer;
use crate::context::{Context, Database};
use crate::outcome::Outcome;
use crate::output::{self, count};

/// If more users than this were imported and the old server has none of them, it is another server.
const FEW_USERS: usize = 3;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Copy users and groups from a running RAD Server; run it again to pick up changes
    ///
    /// Its keys come from --keys-file, from EMS_SOURCE_MASTER_SECRET, EMS_SOURCE_APPLICATION_ID,
    /// EMS_SOURCE_TENANT_ID and EMS_SOURCE_TENANT_SECRET, or from a prompt.
    #[command(after_help = "Example:\n  \
        emsctl import rad-server https://old.example.com --keys-file emsserver.ini --dry-run")]
    RadServer(RadServer),
}

#[derive(clap::Args)]
pub(crate) struct RadServer {
    /// The old server, with its root if it has one
    url: String,

    /// The old server's emsserver.ini, or any file with lines for MasterSecret, ApplicationID,
    /// TenantId, TenantSecret
    #[arg(long, value_name = "FILE")]
    keys_file: Option<PathBuf>,

    /// Say what would happen, changing nothing
    #[arg(long)]
    dry_run: bool,

    /// Give a user, by id or exact name, another name here; repeat for more
    #[arg(long, value_name = "OLD=NEW", value_parser = parse_rename)]
    rename_user: Vec<(String, String)>,

    /// Give a new group another name here; repeat for more
    #[arg(long, value_name = "OLD=NEW", value_parser = parse_rename)]
    rename_group: Vec<(String, String)>,

    /// Give a custom field another name here, or with OLD= leave it out; needed at every run
    #[arg(long, value_name = "OLD=NEW", value_parser = parse_rename)]
    rename_field: Vec<(String, String)>,

    /// Delete the users and groups that the old server has deleted, instead of disabling and
    /// emptying them
    #[arg(long)]
    prune: bool,
}

fn parse_rename(text: &str) -> Result<(String, String), &'static str> {
    let (old, new) = text.rsplit_once('=').ok_or("write OLD=NEW")?;

    // An id may be typed in any spelling, and is looked up in the usual one.
    let old = match UserId::parse(old) {
        Some(id) => id.to_string(),
        None => old.to_owned(),
    };
    Ok((old, new.to_owned()))
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        let Self::RadServer(import) = self;
        import.run(context).await
    }
}

impl RadServer {
    async fn run(self, context: &Context) -> Result<Outcome> {
        let url = UpstreamUrl::parse(&self.url)
            .map_err(|fault| anyhow!("the old server's address {fault}"))?;
        let headers = keys::headers(self.keys_file.as_deref())?;
        let old_server = OldServer::new(&url, headers)?;
        let database = context.database().await?;

        let mut source = fetch(&old_server, &database.directory).await?;
        // Renaming comes first, so that a field that is left out causes no warning.
        fields::rename(&mut source, &self.rename_field.into_iter().collect())?;
        fields::warn_of_passwords(&source);

        let mut options = ImportOptions {
            user_names: self.rename_user.into_iter().collect(),
            group_names: self.rename_group.into_iter().collect(),
            prune: self.prune,
            dry_run: self.dry_run,
        };
        if self.prune && !self.dry_run {
            // A dry run finds out what would be deleted.
            options.dry_run = true;
            let preview = import(&database, &source, &options).await?;
            if let Some(gone) = summary::gone(&preview) {
                context.confirm(format!("delete {gone} that the old server no longer has"))?;
            }
            options.dry_run = false;
        }
        let report = import(&database, &source, &options).await?;

        summary::print_notes(&report);
        if self.dry_run {
            output::note("this was a dry run, so nothing was changed");
        }

        if context.json {
            output::json(&report)?;
        } else {
            summary::print_table(&source, &report)?;
        }
        Ok(Outcome::Done)
    }
}

async fn fetch(old_server: &OldServer, directory: &Directory) -> Result<OldRecords> {
    let mut source = old_server.everything()?;

    let listed: HashSet<_> = source.users.iter().map(|user| user.id).collect();
    let imported = directory.imported_user_ids().await?;
    let missing: Vec<_> = imported.iter().filter(|id| !listed.contains(id)).collect();
    if missing.len() == imported.len() && missing.len() > FEW_USERS {
        bail!(
            "this server has none of the {} users who were imported before; is it the right server \
             and tenant?",
            imported.len()
        );
    }

    // Paging can pass a user by while others are being deleted, and that must not look like a
    // deletion.
    for id in missing {
        if let Some(user) = old_server.user(*id)? {
            source.users.push(user);
        }
    }

    Ok(source)
}

/// Fails if the report has problems, after printing each of them.
async fn import(
    database: &Database,
    source: &OldRecords,
    options: &ImportOptions,
) -> Result<ImportReport> {
    let report = database
        .directory
        .import_from(source, options, &database.settings)
        .await?;
    if report.problems.is_empty() {
        return Ok(report);
    }

    for problem in &report.problems {
        output::aside(problem);
    }
    let problems = count(report.problems.len(), "problem");
    bail!("{problems}, so nothing was imported")
}
