//! The parts of reading the audit trail that need to look users up.

use ems_domain::{Json, Name, UserId};
use ems_policy::Rule;

use crate::{AuditEntry, Directory, Result};

impl Directory {
    /// The [`crate::AuditFilter::user`] for what an operator typed. With the id, it finds what they
    /// did under an earlier name.
    pub async fn audit_user(&self, typed: Option<&str>) -> Result<Option<(Name, Option<UserId>)>> {
        let Some(typed) = typed else {
            return Ok(None);
        };

        let name = Name::lookup(typed)?;
        let id = match UserId::parse(name.as_str()) {
            Some(id) => Some(id),
            None => self.user_named(&name).await?.map(|user| user.id),
        };
        Ok(Some((name, id)))
    }

    /// Each entry's before and after, on one line.
    pub async fn describe_changes(&self, entries: &[AuditEntry]) -> Result<Vec<String>> {
        let rules: Vec<_> = entries.iter().map(rules_before_and_after).collect();
        let names = self.user_names(rules.iter().flatten().flatten()).await?;

        let mut lines = Vec::with_capacity(entries.len());
        for (entry, [before, after]) in entries.iter().zip(&rules) {
            if before.is_none() && after.is_none() {
                lines.push(entry.change());
            } else {
                let before = names.show_if_any(before);
                let after = names.show_if_any(after);
                lines.push(format!("{before} -> {after}"));
            }
        }
        Ok(lines)
    }
}

/// Both are `None` for an entry that is not about a rule.
fn rules_before_and_after(entry: &AuditEntry) -> [Option<Rule>; 2] {
    if !entry.action.starts_with("rule.") {
        return [None, None];
    }

    let parse = |side: &Json| serde_json::from_str(side.as_text()).ok();
    [
        entry.before().and_then(parse),
        entry.after().and_then(parse),
    ]
}
