//! The parts of reading the audit trail that need to look users up.

use ems_domain::{Name, UserId};
use ems_policy::Rule;

use crate::{AuditEntry, Directory, Result};

impl Directory {
    /// The [`crate::AuditFilter::user`] for what an operator typed. With the id, it finds what they did under an earlier name.
    pub async fn audit_user(&self, typed: Option<&str>) -> Result<Option<(Name, Option<UserId>)>> {
        let Some(name) = typed.map(Name::lookup).transpose()? else {
            return Ok(None);
        };
        let id = match UserId::parse(name.as_str()) {
            Some(id) => Some(id),
            None => self.user_named(&name).await?.map(|user| user.id),
        };
        Ok(Some((name, id)))
    }

    /// Each entry's before and after, on one line.
    pub async fn describe_changes(&self, entries: &[AuditEntry]) -> Result<Vec<String>> {
        let rules_of = |entry: &AuditEntry| -> [Option<Rule>; 2] {
            if !entry.action.starts_with("rule.") {
                return [None, None];
            }
            [entry.before(), entry.after()].map(|side| serde_json::from_str(side?.as_text()).ok())
        };
        let rules: Vec<_> = entries.iter().map(rules_of).collect();
        let names = self.user_names(rules.iter().flatten().flatten()).await?;
        let describe = |(entry, rules): (&AuditEntry, &[Option<Rule>; 2])| match rules {
            [None, None] => entry.change(),
            [before, after] => format!(
                "{} -> {}",
                names.show_if_any(before),
                names.show_if_any(after)
            ),
        };
        Ok(entries.iter().zip(&rules).map(describe).collect())
    }
}
