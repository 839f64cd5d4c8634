//! `db backup` and `db restore`

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek};
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use ems_store::{Contents, StoreError, check_backup};

use crate::context::Context;
use crate::output::count;
use crate::{Outcome, Usage};

pub(super) async fn back_up(context: &Context, path: &Path) -> Result<Outcome> {
    refuse_tenant(context)?;
    ensure!(path != Path::new("-"), "a backup goes into a file, not to standard output");
    let cannot_write = || format!("cannot write {}", path.display());
    ensure!(
        path.metadata().map_or(true, |found| found.is_file()),
        "{} is not an ordinary file",
        path.display()
    );
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Mode 0600 from the start, and renamed into place only when it is whole and on the disk.
    let mut draft = BufWriter::new(
        tempfile::Builder::new().prefix(".ems-backup-").tempfile_in(folder).with_context(cannot_write)?,
    );
    let site = context.site().await?;
    // A wrong --data-dir must not replace yesterday's backup with that of an empty database.
    ensure!(
        !site.store().created_cluster(),
        "there was no database here to back up; name it with --data-dir or --database-url"
    );
    let contents = site.store().back_up(&mut draft).await?;
    let draft = draft.into_inner().map_err(std::io::IntoInnerError::into_error).with_context(cannot_write)?;
    draft
        .as_file()
        .sync_all()
        .and_then(|()| Ok(draft.persist(path)?))
        .and_then(|_| File::open(folder)?.sync_all())
        .with_context(cannot_write)?;
    context.done(&contents, format!("Wrote {} to {}.", summary(&contents), path.display()))
}

pub(super) async fn restore(context: &Context, path: &Path, force: bool) -> Result<Outcome> {
    refuse_tenant(context)?;
    let cannot_restore = || format!("nothing was restored from {}", path.display());
    let mut file = BufReader::new(File::open(path).with_context(cannot_restore)?);
    let contents = check_backup(&mut file).with_context(cannot_restore)?;
    file.rewind().context("a backup is read twice, so it must be a file and not a pipe")?;
    let site = context.site().await?;
    let holds_data = site.store().holds_data().await?;
    if holds_data && !force {
        return Err(StoreError::holds_data().into());
    }
    let effect = match holds_data {
        true => {
            format!("end every session in {}, and replace its users, groups, rules and tenants", site.store())
        }
        false => format!("fill {}, which is empty,", site.store()),
    };
    context.confirm(format!("{effect} with the backup of {}: {}", contents.created, summary(&contents)))?;
    let contents =
        site.store().restore(file, force, site.directory.actor()).await.with_context(cannot_restore)?;
    context.done(
        &contents,
        format!("Restored {} from {}. Everyone must log in again.", summary(&contents), contents.created),
    )
}

fn refuse_tenant(context: &Context) -> Result<(), Usage> {
    context.tenant.as_ref().map_or(Ok(()), |_| {
        Err(Usage("a backup always covers every tenant, so --tenant cannot be used".to_owned()))
    })
}

fn summary(contents: &Contents) -> String {
    let [users, groups, rules] = ["user", "group", "rule"]
        .map(|noun| count(contents.rows.get(&*format!("{noun}s")).copied().unwrap_or(0), noun));
    format!("{users}, {groups} and {rules}")
}
