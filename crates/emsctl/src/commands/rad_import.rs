//! `emsctl import rad-server`

mod keys;
mod old_server;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail, ensure};
use ems_config::UpstreamUrl;
use ems_domain::{Fields, PasswordField, UserId, quoted};
use ems_store::{Directory, ImportOptions, ImportReport, Source};

use self::old_server::OldServer;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, count, joined};

/// If more users than this were imported and the old server has none of them, it is another server.
const FEW: usize = 3;
const MOST_NAMES_SHOWN: usize = 20;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Copy users and groups from a running RAD Server; run it again to pick up changes
    ///
    /// Its keys come from --keys-file, from EMS_SOURCE_MASTER_SECRET, EMS_SOURCE_APPLICATION_ID, EMS_SOURCE_TENANT_ID
    /// and EMS_SOURCE_TENANT_SECRET, or from a prompt.
    #[command(
        after_help = "Example:\n  emsctl import rad-server https://old.example.com --keys-file emsserver.ini --dry-run"
    )]
    RadServer(RadServer),
}

#[derive(clap::Args)]
pub(crate) struct RadServer {
    /// The old server, with its root if it has one
    url: String,

    /// The old server's emsserver.ini, or any file with lines for MasterSecret, ApplicationID, TenantId, TenantSecret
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

    /// Delete the users and groups that the old server has deleted, instead of disabling and emptying them
    #[arg(long)]
    prune: bool,
}

fn parse_rename(text: &str) -> Result<(String, String), &'static str> {
    let (old, new) = text.rsplit_once('=').ok_or("write OLD=NEW")?;
    Ok((
        UserId::parse(old).map_or_else(|| old.to_owned(), |id| id.to_string()),
        new.to_owned(),
    ))
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        let Self::RadServer(import) = self;
        let url = UpstreamUrl::parse(&import.url)
            .map_err(|fault| anyhow!("the old server's address {fault}"))?;
        let old_server = OldServer::new(&url, keys::headers(import.keys_file.as_deref())?)?;
        let database = context.database().await?;
        let mut source = fetch(&old_server, &database.directory).await?;
        rename_all_fields(&mut source, &import.rename_field.into_iter().collect())?;
        warn_of_password_fields(&source);

        let mut options = ImportOptions {
            user_names: import.rename_user.into_iter().collect(),
            group_names: import.rename_group.into_iter().collect(),
            prune: import.prune,
            dry_run: import.dry_run || import.prune,
        };
        let mut report = checked(
            database
                .directory
                .import_from(&source, &options, &database.settings.access)
                .await?,
        )?;
        if import.prune && !import.dry_run {
            if let Some(gone) = gone(&report) {
                context.confirm(format!("delete {gone} that the old server no longer has"))?;
            }
            options.dry_run = false;
            report = checked(
                database
                    .directory
                    .import_from(&source, &options, &database.settings.access)
                    .await?,
            )?;
        }
        report.notes.iter().for_each(output::note);
        gone(&report).inspect(|gone| output::note(format!("the old server no longer has {gone}")));
        if import.dry_run {
            output::note("this was a dry run, so nothing was changed");
        }
        if context.json {
            output::json(&report)
        } else {
            print(&source, &report)
        }
        .map(|()| Outcome::Done)
    }
}

async fn fetch(old_server: &OldServer, directory: &Directory) -> Result<Source> {
    let mut source = old_server.everything()?;
    let listed: HashSet<_> = source.users.iter().map(|user| user.id).collect();
    let earlier = directory.imported_user_ids().await?;
    let missing: Vec<_> = earlier.iter().filter(|id| !listed.contains(id)).collect();
    ensure!(
        missing.len() <= FEW || missing.len() < earlier.len(),
        "this server has none of the {} users who were imported before; is it the right server and tenant?",
        earlier.len()
    );
    // Paging can pass a user by while others are being deleted, and that must not look like a deletion.
    for id in missing {
        source.users.extend(old_server.user(*id)?);
    }
    Ok(source)
}

fn rename_all_fields(source: &mut Source, renames: &HashMap<String, String>) -> Result<()> {
    let of_users = source.users.iter_mut().map(|user| &mut user.fields);
    let all: Vec<_> = of_users
        .chain(source.groups.iter_mut().map(|group| &mut group.fields))
        .collect();
    for unused in renames
        .keys()
        .filter(|old| !all.iter().any(|fields| fields.contains_key(*old)))
    {
        output::warning(format!(
            "the old server has no field {} to rename",
            quoted(unused)
        ));
    }
    all.into_iter()
        .try_for_each(|fields| rename_fields(fields, renames))
}

/// The old server stored whatever a signup form sent.
fn warn_of_password_fields(source: &Source) {
    let fields = source.users.iter().flat_map(|user| &user.fields);
    let names: BTreeSet<_> = fields
        .filter(|(_, value)| value.has_content())
        .map(|(name, _)| name)
        .collect();
    for name in names
        .into_iter()
        .filter(|name| PasswordField::of(name).is_some_and(PasswordField::is_secret))
    {
        output::warning(format!(
            "the field {} may hold passwords, and stays readable here; --rename-field {} leaves it out",
            quoted(name),
            quoted(&format!("{name}="))
        ));
    }
}

/// Such as `2 users ("ana", "bob") and 0 groups`.
fn gone(report: &ImportReport) -> Option<String> {
    let [users, groups] =
        [(&report.users_gone, "user"), (&report.groups_gone, "group")].map(|(names, noun)| {
            let shown = joined(names.iter().take(MOST_NAMES_SHOWN).map(|name| quoted(name)));
            match names.len() {
                0 => count(0, noun),
                number => format!(
                    "{} ({shown}{})",
                    count(number, noun),
                    if number > MOST_NAMES_SHOWN {
                        ", …"
                    } else {
                        ""
                    }
                ),
            }
        });
    (report.users_gone.len() + report.groups_gone.len() > 0)
        .then(|| format!("{users} and {groups}"))
}

fn rename_fields(fields: &mut Fields, renames: &HashMap<String, String>) -> Result<()> {
    let moved: Vec<_> = renames
        .iter()
        .filter_map(|(old, new)| Some((new, fields.shift_remove(old)?)))
        .collect();
    for (new, value) in moved.into_iter().filter(|(new, _)| !new.is_empty()) {
        ensure!(
            fields.insert(new.clone(), value).is_none(),
            "--rename-field would overwrite the field {}",
            quoted(new)
        );
    }
    Ok(())
}

fn checked(report: ImportReport) -> Result<ImportReport> {
    report.problems.iter().for_each(output::aside);
    match report.problems.len() {
        0 => Ok(report),
        problems => bail!("{}, so nothing was imported", count(problems, "problem")),
    }
}

fn print(source: &Source, report: &ImportReport) -> Result<()> {
    let mut table = Table::new(["", "THERE", "ADDED", "UPDATED", "DISABLED", "REMOVED"]);
    let memberships = source.groups.iter().map(|group| group.members.len()).sum();
    for (name, figures) in [
        (
            "Users",
            [
                source.users.len(),
                report.users_added,
                report.users_updated,
                report.users_disabled,
                report.users_deleted,
            ],
        ),
        (
            "Groups",
            [
                source.groups.len(),
                report.groups_added,
                report.groups_updated,
                0,
                report.groups_deleted,
            ],
        ),
        (
            "Memberships",
            [
                memberships,
                report.memberships_added,
                0,
                0,
                report.memberships_removed,
            ],
        ),
    ] {
        table.row(
            [name.to_owned()]
                .into_iter()
                .chain(figures.map(|figure| figure.to_string())),
        );
    }
    table.print()
}
