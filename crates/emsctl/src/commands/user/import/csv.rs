//! Users from CSV.

use anyhow::{Context, Result, bail, ensure};
use ems_domain::{FieldPatch, Invalid, Record, closest, fold, quoted, suggests_password};
use percent_encoding::percent_decode_str;

use super::{Draft, Drafts};
use crate::output;
use crate::sheet::{Row, Sheet, unguard};

const COLUMNS: [&str; 6] = ["username", "password", "password_hash", "groups", "disabled", "_id"];

struct Layout {
    /// Where each of [`COLUMNS`] stands.
    known: [Option<usize>; 6],
    fields: Vec<(usize, String)>,
    /// The header has spaces around its separators, so the rows' spaces are not data either.
    is_padded: bool,
}

pub(super) fn read(text: &str) -> Result<Drafts<'_>> {
    let sheet = Sheet::open(text, &COLUMNS)?;
    let layout = Layout::of(&sheet)
        .with_context(|| format!("the header on line {} cannot be used", sheet.header.line))?;
    Ok(Box::new(sheet.into_rows().map(move |row| match row {
        Ok(row) => (row.line, layout.draft(&row)),
        Err((line, fault)) => (line, Err(Invalid(fault))),
    })))
}

impl Layout {
    fn of(sheet: &Sheet<'_>) -> Result<Self> {
        let known: [_; 6] = std::array::from_fn(|column| sheet.known[column]);
        let [_, password, hash, .., id] = known;
        let mut fields: Vec<(usize, String)> = Vec::new();
        for position in (0..sheet.header.cells.len()).filter(|position| !known.contains(&Some(*position))) {
            let Some(name) = sheet.header.cell(position).map(unguard) else { continue };
            FieldPatch::new(Record::User, [(name.clone(), ems_domain::Json::null())].into_iter().collect())?;
            if fields.iter().any(|(_, earlier)| *earlier == name) {
                bail!("the column {} is there twice", quoted(&name));
            }
            // An export has _id and may have any field. Anything else with such a column means it as the password.
            if suggests_password(&name) {
                let risk = format!("the column {} would become a readable field", quoted(&name));
                ensure!(password.or(hash).or(id).is_some(), "{risk}; name it password or password_hash");
                output::warning(risk);
            }
            let absent = COLUMNS
                .into_iter()
                .zip(known)
                .filter(|(name, position)| position.is_none() && *name != "_id");
            if let Some(meant) = absent
                .map(|(column, _)| column)
                .find(|column| fold(&name).contains(column) || closest(&name, [column], 2).is_some())
            {
                output::warning(format!(
                    "the column {} becomes a custom field; did you mean \"{meant}\"?",
                    quoted(&name)
                ));
            }
            fields.push((position, name));
        }
        if !fields.is_empty() {
            output::note(format!(
                "custom fields: {}",
                output::joined(fields.iter().map(|(_, name)| quoted(name)))
            ));
        }
        Ok(Self { known, fields, is_padded: sheet.header.cells.iter().any(|cell| cell.was_padded) })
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
        let groups = groups.split(',').map(str::trim).filter(|name| !name.is_empty());
        let decode =
            |name: &str| percent_decode_str(name).decode_utf8().map_or_else(|_| name.to_owned(), Into::into);
        let field = |(position, name): &(usize, String)| {
            Some((name.clone(), serde_json::json!(unguard(row.cell(*position)?)).into()))
        };
        Ok(Draft {
            name: name.map(unguard).ok_or_else(|| Invalid::new("the user name is empty"))?.trim().to_owned(),
            id: id.map(str::to_owned),
            meta: None,
            password: password.map(str::to_owned),
            password_hash: password_hash.map(|hash| hash.trim().to_owned()),
            groups: groups.map(decode).collect(),
            disabled: disabled.map_or(Ok(false), parse_boolean)?,
            fields: self.fields.iter().filter_map(field).collect(),
        })
    }
}

fn parse_boolean(text: &str) -> Result<bool, Invalid> {
    match &*fold(text.trim()) {
        "true" | "yes" | "y" | "1" => Ok(true),
        "false" | "no" | "n" | "0" => Ok(false),
        _ => Err(Invalid(format!("disabled must be true or false, not {}", quoted(text)))),
    }
}
