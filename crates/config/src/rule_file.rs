//! The rules of one file, for storing them in the database.

use std::path::Path;

use ems_policy::{PlacedRule, Policy};

use crate::draft::Draft;
use crate::sources::apply_file;
use crate::{Diagnostic, Rejected, checks};

pub struct RuleFile {
    pub rules: Vec<PlacedRule>,
    pub warnings: Vec<Diagnostic>,
    /// Whatever else the file sets.
    pub left_out: Vec<String>,
}

impl RuleFile {
    /// The keys are checked against the endpoints of `policy`, which the rules are to join.
    pub fn read(path: &Path, policy: &Policy) -> Result<Self, Rejected> {
        let mut draft = Draft::default();
        apply_file(&mut draft, path);
        let rules = checks::check_rule_keys(&mut draft, policy);
        let (draft, warnings) = draft.conclude()?;
        let resources = draft
            .resources
            .values()
            .map(|resource| format!("resources.{}", resource.name));
        let left_out = draft
            .places
            .keys()
            .map(ToString::to_string)
            .chain(resources)
            .chain(draft.redirects.keys().map(|key| format!("redirects.{key}")))
            .chain(draft.unused)
            .collect();
        Ok(Self {
            rules,
            warnings,
            left_out,
        })
    }
}
