//! `db backup` and `db restore`

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use ems_store::{Contents, Store, StoreError, check_backup};
use tempfile::NamedTempFile;

use crate::context::{Context, Database};
use crate::outcome::{Outcome, Usage};
use crate::output::{self, count};
use crate::platform;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

pub(super) async fn back_up(context: &Context, path: &Path, force: bool) -> Result<Outcome> {
    refuse_tenant(context)?;
    ensure!(
        path != Path::new("-"),
        "a backup goes into a file, not to standard output"
    );

    let cannot_write = || format!("cannot write {}", path.display());
    let target = file_behind(path).with_context(cannot_write)?;
    let folder = folder_of(&target);

    // On Unix its mode is 0600 from the start. It is renamed into place only when it is whole and
    // on the disk.
    let draft = tempfile::Builder::new()
        .prefix(".ems-backup-")
        .tempfile_in(folder)
        .with_context(cannot_write)?;
    let mut draft = BufWriter::new(draft);

    let store = context.existing_store().await?;
    let contents = store.back_up(&mut draft).await?;

    if !force && contents.is_empty() && !is_dispensable(&target) {
        bail!(
            "{store} has no users, groups or rules, so its backup would replace {} with nothing. \
             Check --data-dir or --database-url, or add --force",
            path.display()
        );
    }
    put_in_place(draft, &target).with_context(cannot_write)?;
    note_keys(store, &contents).await;

    let sentence = format!("Wrote {} to {}.", summary(&contents), path.display());
    context.done(&contents, sentence)
}

async fn note_keys(store: &Store, contents: &Contents) {
    let factors = rows(contents, "second_factors");
    if factors == 0 {
        return;
    }

    // With no configured key, only the data folder's file decrypts.
    let by_file = store.key_use(&[]).await.ok();
    let needs_file = by_file
        .as_ref()
        .is_none_or(|by_file| by_file.readable() > 0);
    let needs_setting = by_file.is_none_or(|by_file| by_file.unreadable > 0);

    let mut keys = Vec::new();
    if needs_file && let Some(path) = store.key_path() {
        keys.push(path.display().to_string());
    }
    if needs_setting {
        keys.push("keys.encryption_key".to_owned());
    }

    output::note(format!(
        "the backup has {}, and no key to decrypt their secrets. Keep a copy of {} too, in \
         another place",
        count(factors, "second factor"),
        keys.join(" and of ")
    ));
}

fn folder_of(file: &Path) -> &Path {
    match file.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

fn put_in_place(draft: BufWriter<NamedTempFile>, target: &Path) -> io::Result<()> {
    let draft = draft.into_inner().map_err(io::IntoInnerError::into_error)?;
    draft.as_file().sync_all()?;

    draft.persist(target)?;
    platform::sync_folder(folder_of(target))
}

/// Where `path` leads through symbolic links, whether or not a file is there yet.
fn file_behind(path: &Path) -> Result<PathBuf> {
    // The system is asked first, since it refuses to follow a stranger's link in a folder like
    // /tmp.
    match path.metadata() {
        Ok(found) => ensure!(found.is_file(), "it is not an ordinary file"),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
        Err(cause) => return Err(cause.into()),
    }

    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(next) = path.read_link() else {
            return Ok(path);
        };
        path.pop();
        path.push(next);
    }
    bail!("it leads through too many symbolic links")
}

/// Whether replacing this file loses nothing. One that cannot be read as a backup may hold
/// anything.
fn is_dispensable(path: &Path) -> bool {
    match File::open(path) {
        Ok(file) if file.metadata().is_ok_and(|found| found.len() == 0) => true,
        Ok(file) => check_backup(BufReader::new(file)).is_ok_and(|contents| contents.is_empty()),
        Err(cause) => cause.kind() == io::ErrorKind::NotFound,
    }
}

pub(super) async fn restore(context: &Context, path: &Path, force: bool) -> Result<Outcome> {
    refuse_tenant(context)?;

    let cannot_restore = || format!("nothing was restored from {}", path.display());
    let mut file = BufReader::new(File::open(path).with_context(cannot_restore)?);
    let contents = check_backup(&mut file).with_context(cannot_restore)?;
    file.rewind()
        .context("a backup is read twice, so it must be a file and not a pipe")?;

    let database = context.database().await?;
    let store = database.store();
    let holds_data = store.holds_data().await?;
    if holds_data && !force {
        return Err(StoreError::not_empty().into());
    }

    let effect = if holds_data {
        format!("end every session in {store}, and replace its users, groups, rules and tenants")
    } else {
        format!("fill {store}, which is empty,")
    };
    context.confirm(format!(
        "{effect} with the backup of {}: {}",
        contents.created,
        summary(&contents)
    ))?;

    let restored = store
        .restore(file, force, database.directory.actor())
        .await
        .with_context(cannot_restore)?;

    let tokens = rows(&restored, "tokens");
    if tokens > 0 {
        output::note(format!(
            "the backup had {}. One that was revoked since then works again; see \
             `emsctl token list`",
            count(tokens, "API token")
        ));
    }

    note_second_factors(&database, &restored).await;

    let sentence = format!(
        "Restored {} from {}. Everyone must log in again.",
        summary(&restored),
        restored.created
    );
    context.done(&restored, sentence)
}

/// The restore is done, so nothing here may fail the command.
async fn note_second_factors(database: &Database, restored: &Contents) {
    let factors = rows(restored, "second_factors");
    if factors == 0 {
        return;
    }

    output::note(format!(
        "the backup had {}. Each is as it was then, with the recovery codes of that time",
        count(factors, "second factor")
    ));

    let keys = &database.encryption_keys;
    match database.store().key_use(keys).await {
        Ok(key_use) if key_use.unreadable == 0 => {}
        Ok(key_use) if keys.is_empty() => output::warning(format!(
            "this command was given no keys.encryption_key, so ignore this if the servers have \
             it: {}",
            key_use.without_key()
        )),
        Ok(key_use) => output::warning(key_use.without_key()),
        Err(cause) => output::warning(format!("their keys could not be checked: {cause}")),
    }
}

fn refuse_tenant(context: &Context) -> Result<(), Usage> {
    if context.tenant.is_some() {
        let message = "a backup always covers every tenant, so --tenant cannot be used";
        return Err(Usage(message.to_owned()));
    }
    Ok(())
}

fn rows(contents: &Contents, table: &str) -> u64 {
    contents.rows.get(table).copied().unwrap_or(0)
}

fn summary(contents: &Contents) -> String {
    let users = count(rows(contents, "users"), "user");
    let groups = count(rows(contents, "groups"), "group");
    let rules = count(rows(contents, "rules"), "rule");
    format!("{users}, {groups} and {rules}")
}
