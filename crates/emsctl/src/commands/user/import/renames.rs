//! `--column FROM=TO`

use std::cell::Cell;

use anyhow::{Result, bail};
use ems_domain::quoted;

use crate::sheet::column_key;

#[derive(Clone)]
pub(super) struct Rename {
    from: String,
    /// Empty to leave the column out.
    to: String,
}

impl Rename {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        match text.rsplit_once('=') {
            Some((from, to)) if !from.trim().is_empty() => Ok(Self {
                from: from.trim().to_owned(),
                to: to.trim().to_owned(),
            }),
            _ => Err("write FROM=TO"),
        }
    }
}

pub(super) struct Renames {
    entries: Vec<Entry>,
}

struct Entry {
    rename: Rename,
    /// The file has had this column.
    is_used: Cell<bool>,
}

impl Renames {
    pub(super) fn new(given: &[Rename]) -> Result<Self> {
        let mut renames = Self {
            entries: Vec::new(),
        };

        for rename in given {
            if renames.find(&rename.from).is_some() {
                bail!("--column names {} twice", quoted(&rename.from));
            }
            renames.entries.push(Entry {
                rename: rename.clone(),
                is_used: Cell::new(false),
            });
        }
        Ok(renames)
    }

    /// Names match as our own columns do: ignoring case and spaces.
    fn find(&self, name: &str) -> Option<&Entry> {
        self.entries
            .iter()
            .find(|entry| column_key(&entry.rename.from) == column_key(name))
    }

    /// What a column of this name would be called.
    pub(super) fn name_for(&self, name: &str) -> String {
        match self.find(name) {
            Some(entry) => entry.rename.to.clone(),
            None => name.to_owned(),
        }
    }

    /// The name for a column that the file has, or `None` if it is left out.
    pub(super) fn apply(&self, name: String) -> Option<String> {
        let Some(Entry { rename, is_used }) = self.find(&name) else {
            return Some(name);
        };
        is_used.set(true);

        if rename.to.is_empty() {
            return None;
        }
        Some(rename.to.clone())
    }

    /// Whether the operator has named this field, and so knows that it is stored.
    pub(super) fn leads_to(&self, field: &str) -> bool {
        self.entries.iter().any(|entry| entry.rename.to == field)
    }

    /// Whether the operator has said that this is a field and nothing more.
    pub(super) fn keeps(&self, field: &str) -> bool {
        self.find(field)
            .is_some_and(|entry| entry.rename.to == field)
    }

    /// A misspelt FROM would leave its column as it is.
    pub(super) fn require_all_used(&self) -> Result<()> {
        for Entry { rename, is_used } in &self.entries {
            if !is_used.get() {
                let from = quoted(&rename.from);
                bail!("--column names {from}, which the file does not have");
            }
        }
        Ok(())
    }
}
