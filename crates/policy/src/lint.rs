//! Finds what is risky or mistaken in a policy. A separate pass, which never changes a decision.

mod administration;
mod crowds;
mod defaults;
mod delphi_methods;
mod folders;
mod login;
mod references;
mod second_factor;
mod sites;
mod trusted_groups;
mod wording;

use std::collections::HashSet;
use std::fmt;

use ems_domain::UserId;
use serde::Serialize;

use crate::Policy;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Lets in many who were hardly meant, or nobody at all. The server logs these at start.
    Grave,
    Warning,
    /// Worth knowing, and no fault of the rules. It does not make `acl lint` fail.
    Note,
}

impl fmt::Display for Severity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Grave => "grave",
            Self::Warning => "warning",
            Self::Note => "note",
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Finding {
    pub severity: Severity,
    /// The kind of finding, which scripts can rely on.
    pub code: &'static str,
    /// The rule or endpoint that it is about.
    pub key: String,
    pub place: String,
    pub message: String,
    pub fix: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}. Fix: {}", self.place, self.message, self.fix)
    }
}

/// Which of the users and groups that rules name exist. Names are folded.
#[derive(Debug, Default)]
pub struct Existing {
    pub user_ids: HashSet<UserId>,
    pub user_names: HashSet<String>,
    pub groups: HashSet<String>,
    /// The names of those whom the rule `_Console` admits, and who have no second factor.
    pub console_users_without_factor: Vec<String>,
}

impl Policy {
    /// The gravest first.
    pub fn lint(&self, existing: &Existing) -> Vec<Finding> {
        let mut findings = administration::open_administration(self);
        findings.extend(login::open_signup(self));
        findings.extend(trusted_groups::editable_groups(self, existing));
        findings.extend(login::closed_login(self));
        findings.extend(administration::inherited_writes(self));
        findings.extend(defaults::open_by_default(self));
        findings.extend(self.loose_bare_verbs());
        findings.extend(delphi_methods::wide_endpoints(self));
        findings.extend(folders::partly_guarded(self));
        findings.extend(sites::plain_http(self));
        findings.extend(second_factor::findings(self, existing));
        findings.extend(references::findings(self, existing));

        // The sort is stable, so the order above holds within each severity.
        findings.sort_by_key(|finding| finding.severity);
        findings
    }
}
