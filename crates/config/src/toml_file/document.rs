//! A TOML file's entries, with the place of each.

use std::path::Path;
use std::sync::Arc;

use ems_domain::quoted;
use serde_json::{Map, Number, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::Place;
use crate::draft::Draft;
use crate::setting_value::{Fault, SettingValue};

pub(super) struct File<'a> {
    path: &'a Arc<str>,
    folder: &'a Path,
    pub(super) text: &'a str,
    line_starts: Vec<usize>,
}

pub(super) struct Entry<'a> {
    pub(super) key: &'a str,
    pub(super) place: Place,
    pub(super) value: &'a Spanned<DeValue<'a>>,
}

impl<'a> File<'a> {
    pub(super) fn new(path: &'a Arc<str>, folder: &'a Path, text: &'a str) -> Self {
        let mut line_starts = vec![0];
        line_starts.extend(text.match_indices('\n').map(|(offset, _)| offset + 1));

        Self {
            path,
            folder,
            text,
            line_starts,
        }
    }

    /// From 1.
    pub(super) fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= offset)
    }

    pub(super) fn start_of_line(&self, line: usize) -> usize {
        self.line_starts[line - 1]
    }

    pub(super) fn place(&self, offset: usize) -> Place {
        let offset = self.text.floor_char_boundary(offset);
        let line = self.line_at(offset);
        let before = &self.text[self.start_of_line(line)..offset];

        Place::Line {
            path: self.path.clone(),
            line,
            column: before.chars().count() + 1,
        }
    }

    pub(super) fn entries<'t>(&self, table: &'t DeTable<'t>) -> Vec<Entry<'t>> {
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
    pub(super) fn children<'t>(
        &self,
        draft: &mut Draft,
        entry: &Entry<'t>,
        example: &str,
    ) -> Vec<Entry<'t>> {
        let Some(table) = entry.value.get_ref().as_table() else {
            let message = format!("{} must be a table, as in {example}", quoted(entry.key));
            draft.error(&entry.place, message);
            return Vec::new();
        };

        self.entries(table)
    }

    pub(super) fn value_of(&self, entry: &Entry<'_>) -> Result<SettingValue<'a>, Fault> {
        Ok(SettingValue {
            json: to_json(entry.value.get_ref())?,
            is_typed: true,
            folder: self.folder,
        })
    }
}

fn to_json(value: &DeValue<'_>) -> Result<Value, Fault> {
    match value {
        DeValue::String(text) => Ok(text.as_ref().into()),
        DeValue::Boolean(truth) => Ok((*truth).into()),
        DeValue::Datetime(time) => Ok(time.to_string().into()),
        DeValue::Integer(number) => match i64::from_str_radix(number.as_str(), number.radix()) {
            Ok(integer) => Ok(integer.into()),
            Err(_) => Err("holds a number that is too large".to_owned()),
        },
        DeValue::Float(number) => match number.as_str().parse().ok().and_then(Number::from_f64) {
            Some(finite) => Ok(finite.into()),
            None => Err("holds a number that is not finite".to_owned()),
        },
        DeValue::Array(items) => items.iter().map(|item| to_json(item.get_ref())).collect(),
        DeValue::Table(table) => {
            let mut object = Map::new();
            for (key, item) in table {
                object.insert(key.get_ref().to_string(), to_json(item.get_ref())?);
            }
            Ok(object.into())
        }
    }
}
