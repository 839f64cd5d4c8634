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
        let (from, to) = text
            .rsplit_once('=')
            .filter(|(from, _)| !from.trim().is_empty())
            .ok_or("write FROM=TO")?;
        Ok(Self {
            from: from.trim().to_owned(),
            to: to.trim().to_owned(),
        })
    }
}

pub(super) struct Renames {
    /// Each with whether the file has had its column so far.
    renames: Vec<(Rename, Cell<bool>)>,
}

/// Names match as our own columns do: ignoring case and spaces.
fn is_same(one: &str, other: &str) -> bool {
    column_key(one) == column_key(other)
}

impl Renames {
    pub(super) fn new(renames: &[Rename]) -> Result<Self> {
        for (position, rename) in renames.iter().enumerate() {
            if renames[..position]
                .iter()
                .any(|earlier| is_same(&earlier.from, &rename.from))
            {
                bail!("--column names {} twice", quoted(&rename.from));
            }
        }
        Ok(Self {
            renames: renames
                .iter()
                .map(|rename| (rename.clone(), Cell::new(false)))
                .collect(),
        })
    }

    fn find(&self, name: &str) -> Option<&(Rename, Cell<bool>)> {
        self.renames
            .iter()
            .find(|(rename, _)| is_same(&rename.from, name))
    }

    /// What a column of this name would be called.
    pub(super) fn name_for(&self, name: &str) -> String {
        self.find(name)
            .map_or(name, |(rename, _)| &rename.to)
            .to_owned()
    }

    /// The name for a column that the file has, or `None` if it is left out.
    pub(super) fn apply(&self, name: String) -> Option<String> {
        let Some((rename, is_used)) = self.find(&name) else {
            return Some(name);
        };
        is_used.set(true);
        Some(rename.to.clone()).filter(|to| !to.is_empty())
    }

    /// Whether the operator has named this field, and so knows that it is stored.
    pub(super) fn leads_to(&self, field: &str) -> bool {
        self.renames.iter().any(|(rename, _)| rename.to == field)
    }

    /// Whether the operator has said that this is a field and nothing more.
    pub(super) fn keeps(&self, field: &str) -> bool {
        self.find(field)
            .is_some_and(|(rename, _)| rename.to == field)
    }

    /// A misspelt FROM would leave its column as it is.
    pub(super) fn require_all_used(&self) -> Result<()> {
        match self.renames.iter().find(|(_, is_used)| !is_used.get()) {
            Some((rename, _)) => {
                bail!(
                    "--column names {}, which the file does not have",
                    quoted(&rename.from)
                )
            }
            None => Ok(()),
        }
    }
}
