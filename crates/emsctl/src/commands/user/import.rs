//! `user import`

mod csv;
mod flags;
mod json_lines;
mod renames;
mod screen;

use std::collections::HashMap;

use anyhow::{Result, bail};
use ems_domain::{
    FieldPatch, Fields, Invalid, Meta, Name, Password, PasswordHash, Record, User, UserId,
};
use ems_store::{BulkUser, Directory};
use rayon::prelude::*;
use serde_json::json;

use self::renames::{Rename, Renames};
use self::screen::Screen;
use crate::context::Context;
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

    /// Read the column or key FROM as TO; FROM=FROM keeps it as a field, and FROM= leaves it out. Repeat for more
    #[arg(long = "column", value_name = "FROM=TO", value_parser = Rename::parse)]
    columns: Vec<Rename>,
}

/// A row in either format, before it is checked.
#[derive(Default)]
struct Draft {
    name: String,
    id: Option<String>,
    meta: Option<Meta>,
    password: Option<String>,
    password_hash: Option<String>,
    groups: Vec<String>,
    disabled: bool,
    fields: Fields,
    /// It has the shape of our own export, which must come back unchanged, whatever it holds.
    is_exported: bool,
}

/// Each with its line.
type Drafts<'a> = Box<dyn Iterator<Item = (usize, Result<Draft, Invalid>)> + 'a>;

struct Checked {
    line: usize,
    account: BulkUser,
    /// Yet to be hashed.
    password: Option<Password>,
}

impl Draft {
    fn check(self, line: usize, meta: Meta, min_length: usize) -> Result<Checked, Invalid> {
        let bad_id = || Invalid::new("_id is not a user's id");
        let id = self
            .id
            .map(|id| {
                UserId::parse(&id)
                    .filter(|id| !id.is_reserved())
                    .ok_or_else(bad_id)
            })
            .transpose()?;
        let fields = FieldPatch::new(Record::User, self.fields)?.to_json();
        let fits = if self.is_exported {
            Record::had_room_for
        } else {
            Record::has_room_for
        };
        if !fits(Record::User, &fields) {
            return Err(Invalid::new("the custom fields hold more than 64 KiB"));
        }
        if self.password.is_some() && self.password_hash.is_some() {
            return Err(Invalid::new(
                "there is both a password and a password_hash; keep one",
            ));
        }
        if self
            .password
            .as_deref()
            .is_some_and(PasswordHash::resembles)
        {
            return Err(Invalid::new(
                "the password is a hash. A bcrypt hash belongs in password_hash: use --column password=password_hash. \
                 No other kind can be imported: leave it out with --column password=",
            ));
        }
        let parse_name = if self.is_exported {
            Name::parse_existing
        } else {
            Name::parse
        };
        let name = parse_name(&self.name)?;
        let password = self.password.as_deref().map(Password::parse).transpose()?;
        password
            .as_ref()
            .map(|password| password.require_length(min_length))
            .transpose()?;
        let user = User {
            id: id.unwrap_or_else(UserId::random),
            name,
            meta: self.meta.unwrap_or(meta),
            fields,
            disabled: self.disabled,
        };
        let groups = self
            .groups
            .iter()
            .map(|name| parse_name(name).map_err(|cause| Invalid(format!("in groups, {cause}"))));
        let account = BulkUser {
            user,
            password: self
                .password_hash
                .as_deref()
                .map(PasswordHash::parse)
                .transpose()?,
            groups: groups.collect::<Result<_, _>>()?,
        };
        Ok(Checked {
            line,
            account,
            password,
        })
    }
}

impl Import {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let text = self.file.read()?;
        let renames = Renames::new(&self.columns)?;
        let read = if json_lines::is_meant(&text) {
            json_lines::read
        } else {
            csv::read
        };
        let drafts = read(&text, &renames)?;
        let database = context.database().await?;
        let (directory, settings) = (&database.directory, &database.settings);
        let (mut rows, mut faults, meta) = (Vec::new(), Vec::new(), directory.new_meta());
        let mut screen = Screen::new(&renames);
        for (line, mut draft) in drafts {
            if let Ok(draft) = &mut draft {
                screen.inspect(line, draft);
            }
            match draft.and_then(|draft| draft.check(line, meta, settings.passwords.min_length)) {
                Ok(row) => rows.push(row),
                Err(Invalid(fault)) => faults.push((line, fault)),
            }
        }
        drop(text);
        let screened = screen.conclude();
        faults.extend(clashes(directory, &rows).await?);
        if !faults.is_empty() {
            faults.sort();
            faults.iter().for_each(|(line, fault)| {
                output::aside(format!(
                    "{}: line {line}: {fault}",
                    self.file.file.display()
                ))
            });
            bail!(
                "{}, so nothing was imported",
                count(faults.len(), "bad row")
            );
        }
        renames.require_all_used()?;
        screened?;
        directory
            .require_places(&settings.access, rows.len())
            .await?;

        let new_groups = missing_groups(directory, &rows).await?;
        let users = rows.len();
        let without_password = rows
            .iter()
            .filter(|row| row.password.is_none() && row.account.password.is_none())
            .count();
        if !self.dry_run {
            let accounts = hash_passwords(rows, settings.passwords.cost)?;
            let bar = output::progress("Storing", users);
            directory
                .import(&accounts, &settings.access, |stored| bar.inc(stored as u64))
                .await?;
        }
        if without_password > 0 {
            output::note(format!(
                "{} cannot log in until `emsctl user passwd` sets a password",
                count(without_password, "user")
            ));
        }
        let groups = if new_groups.is_empty() {
            String::new()
        } else {
            format!(
                ", and the new groups {}",
                joined(new_groups.iter().map(Name::quoted))
            )
        };
        let report = json!({"dry_run": self.dry_run, "users": users, "without_password": without_password, "new_groups": new_groups});
        context.done(
            &report,
            format!(
                "{} {}{groups}.",
                if self.dry_run {
                    "Would import"
                } else {
                    "Imported"
                },
                count(users, "user")
            ),
        )
    }
}

/// Names and ids that the database, or an earlier row, has already.
async fn clashes(directory: &Directory, rows: &[Checked]) -> Result<Vec<(usize, String)>> {
    let taken = directory
        .taken(&rows.iter().map(|row| &row.account.user).collect::<Vec<_>>())
        .await?;
    let (mut names, mut ids) = (HashMap::new(), HashMap::new());
    let clash = |row| {
        let &Checked {
            line,
            account:
                BulkUser {
                    user: User { id, ref name, .. },
                    ..
                },
            ..
        } = row;
        let fault = match (
            *names.entry(name.key()).or_insert(line),
            *ids.entry(id).or_insert(line),
        ) {
            _ if taken.names.contains(name.key()) => {
                format!("the user name {} is taken", name.quoted())
            }
            _ if taken.ids.contains(&id) => {
                format!("the id {id} is taken; leave _id out to get a new one")
            }
            (first, _) if first != line => {
                format!("the user name {} is already on line {first}", name.quoted())
            }
            (_, first) if first != line => format!("the id {id} is already on line {first}"),
            _ => return None,
        };
        Some((line, fault))
    };
    Ok(rows.iter().filter_map(clash).collect())
}

async fn missing_groups(directory: &Directory, rows: &[Checked]) -> Result<Vec<Name>> {
    let existing = directory.group_names().await?;
    let mut seen: std::collections::HashSet<_> = existing.iter().map(Name::key).collect();
    Ok(rows
        .iter()
        .flat_map(|row| &row.account.groups)
        .filter(|group| seen.insert(group.key()))
        .cloned()
        .collect())
}

/// On all cores, and before the transaction begins.
fn hash_passwords(rows: Vec<Checked>, cost: u32) -> Result<Vec<BulkUser>> {
    let bar = output::progress(
        "Hashing",
        rows.iter().filter(|row| row.password.is_some()).count(),
    );
    let hash = |Checked {
                    mut account,
                    password,
                    ..
                }| {
        if let Some(password) = password {
            account.password = Some(password.hash(cost)?);
            bar.inc(1);
        }
        Ok(account)
    };
    rows.into_par_iter().map(hash).collect()
}
