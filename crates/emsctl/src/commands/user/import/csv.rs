//! Users from CSV.

use std::collections::HashSet;

use anyhow::{Context, Result, anyhow, bail};
use ems_domain::{Invalid, PasswordField, Record, closest, fold, quoted};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::flags::Flag;
use super::renames::Renames;
use super::{Draft, Drafts};
use crate::output;
use crate::sheet::{Row, Sheet, unguard};

const COLUMNS: [&str; 6] = [
    "username",
    "password",
    "password_hash",
    "groups",
    "disabled",
    "_id",
];

struct Layout {
    /// Where each of [`COLUMNS`] stands.
    known: [Option<usize>; 6],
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
        let known: [_; 6] = std::array::from_fn(|column| sheet.known[column]);
        let mut fields = Vec::new();
        let mut names = HashSet::new();
        for position in 0..sheet.header.cells.len() {
            let name = sheet
                .header
                .cell(position)
                .map(unguard)
                .and_then(|name| renames.apply(name));
            let Some(name) = name.filter(|_| !known.contains(&Some(position))) else {
                continue;
            };

            Record::User.check_field_name(&name)?;
            if !names.insert(name.clone()) {
                bail!("the column {} is there twice", quoted(&name));
            }
            if !renames.leads_to(&name) {
                warn_if_near_ours(&name, known);
            }
            fields.push((position, name));
        }
        renames.require_all_used()?;

        if !fields.is_empty() {
            output::note(format!(
                "custom fields: {}",
                output::joined(fields.iter().map(|(_, name)| quoted(name)))
            ));
        }

        let [.., groups, disabled, id] = known;
        Ok(Self {
            known,
            fields,
            is_padded: sheet.header.cells.iter().any(|cell| cell.was_padded),
            is_exported: groups.and(disabled).and(id).is_some(),
        })
    }

    fn draft(&self, row: &Row) -> Result<Draft, Invalid> {
        let [name, password, password_hash, groups, disabled, id] =
            self.known.map(|position| row.cell(position));
        let is_password_padded = self.known[1]
            .and_then(|position| row.cells.get(position))
            .is_some_and(|cell| cell.was_padded && !cell.was_quoted);
        if password.is_some() && is_password_padded && !self.is_padded {
            return Err(Invalid::new(
                "the password has spaces around it; remove them, or quote the cell if they belong to it",
            ));
        }
        let groups = groups.map(unguard).unwrap_or_default();
        let groups = groups
            .split(',')
            .map(str::trim)
            .filter(|name| !name.is_empty());
        let decode = |name: &str| {
            percent_decode_str(name)
                .decode_utf8()
                .map_or_else(|_| name.to_owned(), Into::into)
        };
        let field = |(position, name): &(usize, String)| {
            Some((
                name.clone(),
                Value::from(unguard(row.cell(*position)?)).into(),
            ))
        };
        Ok(Draft {
            name: name
                .map(unguard)
                .ok_or_else(|| Invalid::new("the user name is empty"))?
                .trim()
                .to_owned(),
            id: id.map(str::to_owned),
            meta: None,
            password: password.map(str::to_owned),
            password_hash: password_hash.map(|hash| hash.trim().to_owned()),
            groups: groups.map(decode).collect(),
            disabled: disabled.map_or(Ok(false), parse_disabled)?,
            fields: self.fields.iter().filter_map(field).collect(),
            is_exported: self.is_exported,
        })
    }
}

fn warn_if_near_ours(name: &str, known: [Option<usize>; 6]) {
    // Those are judged by their values.
    if PasswordField::of(name).is_some() || Flag::named(name).is_some() {
        return;
    }

    let absent = COLUMNS
        .into_iter()
        .zip(known)
        .filter(|(column, position)| position.is_none() && *column != "_id");
    let is_near =
        |column: &&str| fold(name).contains(column) || closest(name, [column], 2).is_some();
    if let Some(meant) = absent.map(|(column, _)| column).find(is_near) {
        output::warning(format!(
            "the column {} becomes a custom field; did you mean \"{meant}\"?",
            quoted(name)
        ));
    }
}

fn parse_disabled(text: &str) -> Result<bool, Invalid> {
    let disabled = Flag::Disabled.disables(text);
    disabled.ok_or_else(|| {
        Invalid(format!(
            "disabled must be true or false, not {}",
            quoted(text)
        ))
    })
}
