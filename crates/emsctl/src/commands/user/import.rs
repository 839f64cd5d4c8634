//! `user import`

mod csv;
mod draft;
mod flags;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod json_lines;
mod renames;
mod screen;

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail};
use chrono::Utc;
use ems_domain::{Invalid, Meta, Name, User};
use ems_store::{BulkUser, Directory};
use rayon::prelude::*;
use serde::Serialize;

use self::draft::{Checked, Drafts};
use self::renames::{Rename, Renames};
use self::screen::Screen;
use crate::context::{Context, Database};
use crate::outcome::Outcome;
use crate::output::{self, count, joined};
use crate::text_file::TextFile;

#[derive(clap::Args)]
pub(crate) struct Import {
    #[command(flatten)]
    file: TextFile,

    /// Check every row and say what would happen, changing nothing
    #[arg(long)]
    dry_run: bool,

    /// Read the column or key FROM as TO; FROM=FROM keeps it as a field, and FROM= leaves it out.
    /// Repeat for more
    #[arg(long = "column", value_name = "FROM=TO", value_parser = Rename::parse)]
    columns: Vec<Rename>,
}

/// What is wrong with a row. Faults sort by line.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fault {
    line: usize,
    message: String,
}

impl Import {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        // A file that cannot be used at all fails here, before a database is started for nothing.
        let text = self.file.read()?;
        let renames = Renames::new(&self.columns)?;
        let drafts = read_drafts(&text, &renames)?;

        let database = context.database().await?;
        let directory = &database.directory;
        let mut screen = Screen::new(&renames);
        let min_length = database.settings.passwords.min_length;
        let (rows, mut faults) = check_rows(drafts, &mut screen, directory.new_meta(), min_length);
        drop(text);

        // The columns' verdict waits, so that one run shows both their faults and the rows'.
        let screened = screen.conclude();
        faults.extend(clashes(directory, &rows).await?);
        self.refuse_bad_rows(faults)?;
        renames.require_all_used()?;
        screened?;

        note_expired(&rows);

        let access = &database.settings.access;
        directory.require_places(access, rows.len()).await?;

        let report = Report {
            dry_run: self.dry_run,
            users: rows.len(),
            without_password: rows.iter().filter(|row| !row.has_password()).count(),
            new_groups: missing_groups(directory, &rows).await?,
        };
        if !self.dry_run {
            store(&database, rows).await?;
        }
        report.print(context)
    }

    fn refuse_bad_rows(&self, mut faults: Vec<Fault>) -> Result<()> {
        if faults.is_empty() {
            return Ok(());
        }

        faults.sort();
        let file = self.file.file.display();
        for Fault { line, message } in &faults {
            output::aside(format!("{file}: line {line}: {message}"));
        }

        let bad_rows = count(faults.len(), "bad row");
        bail!("{bad_rows}, so nothing was imported")
    }
}

fn read_drafts<'a>(text: &'a str, renames: &'a Renames) -> Result<Drafts<'a>> {
    if json_lines::is_meant(text) {
        json_lines::read(text, renames)
    } else {
        csv::read(text, renames)
    }
}

/// The good rows, and the faults of the others.
fn check_rows(
    drafts: Drafts<'_>,
    screen: &mut Screen<'_>,
    meta: Meta,
    min_length: usize,
) -> (Vec<Checked>, Vec<Fault>) {
    let mut rows = Vec::new();
    let mut faults = Vec::new();
    for (line, draft) in drafts {
        let checked = draft.and_then(|mut draft| {
            screen.inspect(line, &mut draft);
            draft.check(line, meta, min_length)
        });
        match checked {
            Ok(row) => rows.push(row),
            Err(Invalid(message)) => faults.push(Fault { line, message }),
        }
    }
    (rows, faults)
}

/// Names and ids that the database, or an earlier row, has already.
async fn clashes(directory: &Directory, rows: &[Checked]) -> Result<Vec<Fault>> {
    let users: Vec<_> = rows.iter().map(|row| &row.account.user).collect();
    let taken = directory.taken(&users).await?;
    drop(users);

    let mut first_by_name = HashMap::new();
    let mut first_by_id = HashMap::new();
    let mut faults = Vec::new();
    for row in rows {
        let line = row.line;
        let User { id, name, .. } = &row.account.user;
        let name_line = *first_by_name.entry(name.key()).or_insert(line);
        let id_line = *first_by_id.entry(*id).or_insert(line);

        let message = if taken.names.contains(name.key()) {
            format!("the user name {} is taken", name.quoted())
        } else if taken.ids.contains(id) {
            format!("the id {id} is taken; leave _id out to get a new one")
        } else if name_line != line {
            let name = name.quoted();
            format!("the user name {name} is already on line {name_line}")
        } else if id_line != line {
            format!("the id {id} is already on line {id_line}")
        } else {
            continue;
        };
        faults.push(Fault { line, message });
    }
    Ok(faults)
}

/// They are stored all the same, or `access.new_user_groups` could put a permanent one in
/// their place.
fn note_expired(rows: &[Checked]) {
    let now = Utc::now();
    let memberships = rows.iter().flat_map(|row| &row.account.memberships);
    let expired = memberships.filter(|one| !one.holds_at(now)).count();

    if expired > 0 {
        let memberships = count(expired, "membership");
        output::note(format!(
            "no access comes from {memberships} whose time has passed"
        ));
    }
}

async fn missing_groups(directory: &Directory, rows: &[Checked]) -> Result<Vec<Name>> {
    let existing = directory.group_names().await?;
    let mut seen: HashSet<_> = existing.iter().map(Name::key).collect();

    let mut missing = Vec::new();
    for group in rows.iter().flat_map(|row| row.account.groups()) {
        if seen.insert(group.key()) {
            missing.push(group.clone());
        }
    }
    Ok(missing)
}

async fn store(database: &Database, rows: Vec<Checked>) -> Result<()> {
    let Database {
        directory,
        settings,
        ..
    } = database;
    let accounts = hash_passwords(rows, settings.passwords.cost)?;

    let bar = output::progress("Storing", accounts.len());
    directory
        .import(&accounts, &settings.access, |stored| bar.inc(stored as u64))
        .await?;
    Ok(())
}

/// On all cores, and before the transaction begins.
fn hash_passwords(rows: Vec<Checked>, cost: u32) -> Result<Vec<BulkUser>> {
    let passwords = rows.iter().filter(|row| row.password.is_some()).count();
    let bar = output::progress("Hashing", passwords);

    let hash = |row: Checked| {
        let mut account = row.account;
        if let Some(password) = row.password {
            account.password = Some(password.hash(cost)?);
            bar.inc(1);
        }
        Ok(account)
    };
    rows.into_par_iter().map(hash).collect()
}

#[derive(Serialize)]
struct Report {
    dry_run: bool,
    users: usize,
    without_password: usize,
    new_groups: Vec<Name>,
}

impl Report {
    fn print(&self, context: &Context) -> Result<Outcome> {
        if self.without_password > 0 {
            output::note(format!(
                "{} cannot log in until `emsctl user passwd` or `user link` gives them a password",
                count(self.without_password, "user")
            ));
        }

        let verb = if self.dry_run {
            "Would import"
        } else {
            "Imported"
        };
        let users = count(self.users, "user");
        let sentence = if self.new_groups.is_empty() {
            format!("{verb} {users}.")
        } else {
            let groups = joined(self.new_groups.iter().map(Name::quoted));
            format!("{verb} {users}, and the new groups {groups}.")
        };
        context.done(self, sentence)
    }
}
