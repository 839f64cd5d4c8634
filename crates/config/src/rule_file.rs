//! The rules of one file, for storing them in the database.

use std::path::Path;

use ems_policy::{PlacedRule, Policy};

use crate::draft::Draft;
use crate::{Diagnostic, Rejected, checks, file};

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
        file::apply(&mut draft, path);

        let rules = checks::check_rule_keys(&mut draft, policy);
        let (draft, warnings) = draft.conclude()?;

        Ok(Self {
            rules,
            warnings,
            left_out: all_but_rules(draft),
        })
    }
}

/// The names of what a draft sets besides rules.
fn all_but_rules(draft: Draft) -> Vec<String> {
    let settings = draft.written.settings().map(str::to_owned);
    let resources = draft
        .resources
        .values()
        .map(|resource| format!("resources.{}", resource.name));
    let sites = draft
        .sites
        .values()
        .map(|site| format!("sites.{}", site.resource.name));
    let redirects = draft.redirects.keys().map(|key| format!("redirects.{key}"));

    settings
        .chain(resources)
        .chain(sites)
        .chain(redirects)
        .chain(draft.login_sources.into_keys())
        .chain(draft.unused)
        .collect()
}
