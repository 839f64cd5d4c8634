//! Users from CSV.

use std::collections::HashSet;

use anyhow::{Context, Result, anyhow, bail};
use ems_domain::{Fields, Invalid, PasswordField, Record, closest, fold, quoted};
use serde_json::Value;

use super::draft::{Draft, Drafts};
use super::flags::Flag;
use super::renames::Renames;
use crate::commands::user::group_cells::{UNTIL_COLUMN, read_ends, read_groups};
use crate::output;
use crate::sheet::{Row, Sheet, unguard};

const COLUMNS: [&str; 7] = [
    "username",
    "password",
    "password_hash",
    "groups",
    "disabled",
    "_id",
    UNTIL_COLUMN,
];

struct Layout {
    /// Where each of [`COLUMNS`] stands.
    known: [Option<usize>; 7],
    /// The position and name of each custom field.
    fields: Vec<(usize, String)>,
    /// The header has spaces around its separators, so the rows' spaces are not data either.
    is_padded: bool,
    is_exported: bool,
}

pub(super) fn read<'a>(text: &'a str, renames: &'a Renames) -> Result<Drafts<'a>> {
    let sheet = Sheet::open_renamed(text, &COLUMNS, &|name| renames.name_for(name))
        .map_err(|cause| anyhow!("{cause}. --column FROM=username names another column"))?;
    let layout = Layout::of(&sheet, renames)
        .with_context(|| format!("the header on line {} cannot be used", sheet.header.line))?;

    Ok(Box::new(sheet.into_rows().map(move |row| match row {
        Ok(row) => (row.line, layout.draft(&row)),
        Err((line, fault)) => (line, Err(Invalid(fault))),
    })))
}

impl Layout {
    fn of(sheet: &Sheet<'_>, renames: &Renames) -> Result<Self> {
        let known: [_; 7] = std::array::from_fn(|column| sheet.known[column]);
        let fields = custom_fields(&sheet.header, known, renames)?;
        renames.require_all_used()?;

        if !fields.is_empty() {
            let names = output::joined(fields.iter().map(|(_, name)| quoted(name)));
            output::note(format!("custom fields: {names}"));
        }

        let [.., groups, disabled, id, _] = known;
        Ok(Self {
            known,
            fields,
            is_padded: sheet.header.cells.iter().any(|cell| cell.was_padded),
            is_exported: groups.is_some() && disabled.is_some() && id.is_some(),
        })
    }

    fn draft(&self, row: &Row) -> Result<Draft, Invalid> {
        let [name, password, password_hash, groups, disabled, id, ends] =
            self.known.map(|position| row.cell(position));

        if password.is_some() && self.has_doubtful_password(row) {
            return Err(Invalid::new(
                "the password has spaces around it; \
                 remove them, or quote the cell if they belong to it",
            ));
        }
        let Some(name) = name else {
            return Err(Invalid::new("the user name is empty"));
        };

        Ok(Draft {
            name: unguard(name).trim().to_owned(),
            id: id.map(str::to_owned),
            meta: None,
            password: password.map(str::to_owned),
            password_hash: password_hash.map(|hash| hash.trim().to_owned()),
            groups: groups.map(read_groups).unwrap_or_default(),
            groups_until: read_ends(ends.unwrap_or_default())?,
            disabled: disabled.map_or(Ok(false), parse_disabled)?,
            fields: self.fields_of(row),
            is_exported: self.is_exported,
        })
    }

    /// Whether spaces were dropped that may belong to the password.
    fn has_doubtful_password(&self, row: &Row) -> bool {
        let [_, position, ..] = self.known;
        let Some(cell) = position.and_then(|position| row.cells.get(position)) else {
            return false;
        };
        cell.was_padded && !cell.was_quoted && !self.is_padded
    }

    fn fields_of(&self, row: &Row) -> Fields {
        let mut fields = Fields::new();
        for (position, name) in &self.fields {
            if let Some(cell) = row.cell(*position) {
                let value = Value::from(unguard(cell));
                fields.insert(name.clone(), value.into());
            }
        }
        fields
    }
}

/// The columns that are neither ours nor left out.
fn custom_fields(
    header: &Row,
    known: [Option<usize>; 7],
    renames: &Renames,
) -> Result<Vec<(usize, String)>> {
    let mut fields = Vec::new();
    let mut names = HashSet::new();
    for position in 0..header.cells.len() {
        let Some(title) = header.cell(position) else {
            continue;
        };
        // Our own columns pass through this too, which marks their renames as used.
        let Some(name) = renames.apply(unguard(title)) else {
            continue;
        };
        if known.contains(&Some(position)) {
            continue;
        }

        Record::User.check_field_name(&name)?;
        if !names.insert(name.clone()) {
            bail!("the column {} is there twice", quoted(&name));
        }
        if !renames.leads_to(&name) {
            warn_if_near_ours(&name, known);
        }
        fields.push((position, name));
    }
    Ok(fields)
}

fn warn_if_near_ours(name: &str, known: [Option<usize>; 7]) {
    // Those are judged by their values.
    if PasswordField::of(name).is_some() || Flag::named(name).is_some() {
        return;
    }

    for (column, position) in COLUMNS.into_iter().zip(known) {
        if position.is_some() || column.starts_with('_') {
            continue;
        }
        if fold(name).contains(column) || closest(name, [column], 2).is_some() {
            output::warning(format!(
                "the column {} becomes a custom field; did you mean \"{column}\"?",
                quoted(name)
            ));
            return;
        }
    }
}

fn parse_disabled(text: &str) -> Result<bool, Invalid> {
    Flag::Disabled.disables(text).ok_or_else(|| {
        let text = quoted(text);
        Invalid(format!("disabled must be true or false, not {text}"))
    })
}
