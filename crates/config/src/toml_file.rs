//! `ems.toml`, read with the position of every key.

mod redirects;
mod resources;
mod rules;
mod syntax;

use std::path::Path;
use std::sync::Arc;

use ems_domain::{did_you_mean, quoted};
use ems_policy::Rule;
use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::draft::Draft;
use crate::setting_value::{Fault, SettingValue};
use crate::{Place, table};

type Reader = fn(&mut Draft, &File<'_>, &Entry<'_>);

/// Sections whose keys are the operator's own.
const OPEN_SECTIONS: [(&str, Reader); 3] = [
    ("redirects", redirects::read),
    ("authorization", rules::read),
    ("resources", resources::read),
];

struct File<'a> {
    path: &'a Arc<str>,
    folder: &'a Path,
    text: &'a str,
    line_starts: Vec<usize>,
}

struct Entry<'a> {
    key: &'a str,
    place: Place,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> File<'a> {
    /// From 1.
    fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= offset)
    }

    fn place(&self, offset: usize) -> Place {
        let offset = self.text.floor_char_boundary(offset);
        let line = self.line_at(offset);
        let column = self.text[self.line_starts[line - 1]..offset]
            .chars()
            .count()
            + 1;
        Place::Line {
            path: self.path.clone(),
            line,
            column,
        }
    }

    fn entries<'t>(&self, table: &'t DeTable<'t>) -> Vec<Entry<'t>> {
        table
            .iter()
            .map(|(key, value)| Entry {
                key: key.get_ref(),
                place: self.place(key.span().start),
                value,
            })
            .collect()
    }

    /// The entries of a table, or an error with an example if the value is something else.
    fn children<'t>(&self, draft: &mut Draft, entry: &Entry<'t>, example: &str) -> Vec<Entry<'t>> {
        entry
            .value
            .get_ref()
            .as_table()
            .map(|table| self.entries(table))
            .unwrap_or_else(|| {
                draft.error(
                    &entry.place,
                    format!("{} must be a table, as in {example}", quoted(entry.key)),
                );
                Vec::new()
            })
    }

    fn input(&self, entry: &Entry<'_>) -> Result<SettingValue<'a>, Fault> {
        Ok(SettingValue {
            json: to_json(entry.value.get_ref())?,
            typed: true,
            folder: self.folder,
        })
    }
}

pub(crate) fn apply(draft: &mut Draft, path: &Arc<str>, folder: &Path, text: &str) {
    if let Some(line) = syntax::line_of_too_many_repeats(text) {
        let place = Place::Line {
            path: path.clone(),
            line,
            column: 1,
        };
        return draft.error(
            &place,
            "this is not valid TOML: the table is defined twice, and so are very many after it",
        );
    }

    let respaced = DeTable::parse(text)
        .is_err()
        .then(|| with_plain_spaces(text));
    let text = respaced.as_deref().unwrap_or(text);
    let line_starts = std::iter::once(0)
        .chain(text.match_indices('\n').map(|(at, _)| at + 1))
        .collect();
    let file = File {
        path,
        folder,
        text,
        line_starts,
    };
    let (document, errors) = DeTable::parse_recoverable(text);
    if errors.is_empty() {
        file.entries(document.get_ref())
            .iter()
            .for_each(|section| read_section(draft, &file, section));
    } else {
        syntax::report(draft, &file, &errors);
    }
}

fn read_section(draft: &mut Draft, file: &File<'_>, section: &Entry<'_>) {
    let sections = || {
        let fixed = table::SETTINGS
            .iter()
            .filter_map(|setting| setting.key.split('.').next());
        fixed.chain(OPEN_SECTIONS.map(|(name, _)| name))
    };
    let read: Reader = match OPEN_SECTIONS.iter().find(|(name, _)| *name == section.key) {
        Some((_, read)) => *read,
        None if sections().any(|name| name == section.key)
            || !section.value.get_ref().is_table() =>
        {
            return read_settings(draft, file, section);
        }
        None => {
            let suggestion = did_you_mean(section.key, sections());
            return draft.error(
                &section.place,
                format!("unknown section {}{suggestion}", quoted(section.key)),
            );
        }
    };
    file.children(draft, section, &format!("[{}]", section.key))
        .iter()
        .for_each(|entry| read(draft, file, entry));
}

fn read_settings(draft: &mut Draft, file: &File<'_>, section: &Entry<'_>) {
    let mut set = |key: &str, entry: &Entry<'_>| match file.input(entry) {
        Ok(input) => draft.set(key, key, input, &entry.place),
        Err(fault) => draft.error(&entry.place, format!("{key} {fault}")),
    };
    match section.value.get_ref().as_table() {
        Some(table) => file
            .entries(table)
            .iter()
            .for_each(|entry| set(&format!("{}.{}", section.key, entry.key), entry)),
        None => set(section.key, section),
    }
}

/// Each character with its offset, and whether it stands outside any string.
fn outside_strings(text: &str) -> impl Iterator<Item = (usize, char, bool)> {
    let mut quote = None;
    let mut escaped = false;
    text.char_indices().map(move |(offset, c)| {
        match quote {
            _ if c == '\n' => quote = None,
            None if c == '"' || c == '\'' => quote = Some(c),
            Some(open) if open == c && !escaped => quote = None,
            _ => {}
        }
        escaped = !escaped && c == '\\' && quote == Some('"');
        (offset, c, quote.is_none())
    })
}

/// Outside strings, turns the no-break and invisible spaces of pasted text, which TOML forbids, into plain ones.
fn with_plain_spaces(text: &str) -> String {
    let plain = |(_, c, is_outside)| {
        if is_outside && c != '\n' && Rule::is_space(c) {
            ' '
        } else {
            c
        }
    };
    outside_strings(text).map(plain).collect()
}

pub(crate) fn without_comment(line: &str) -> &str {
    let start = outside_strings(line).find(|(_, c, is_outside)| *is_outside && *c == '#');
    start.map_or(line, |(offset, ..)| &line[..offset])
}

fn to_json(value: &DeValue<'_>) -> Result<Value, Fault> {
    Ok(match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Boolean(truth) => (*truth).into(),
        DeValue::Datetime(time) => time.to_string().into(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .map_err(|_| "holds a number that is too large")?
            .into(),
        DeValue::Float(number) => {
            let finite = number
                .as_str()
                .parse()
                .ok()
                .and_then(serde_json::Number::from_f64);
            finite.ok_or("holds a number that is not finite")?.into()
        }
        DeValue::Array(items) => items
            .iter()
            .map(|item| to_json(item.get_ref()))
            .collect::<Result<_, _>>()?,
        DeValue::Table(table) => Value::Object(
            table
                .iter()
                .map(|(key, item)| Ok((key.get_ref().to_string(), to_json(item.get_ref())?)))
                .collect::<Result<_, Fault>>()?,
        ),
    })
}
