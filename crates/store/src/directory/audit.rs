//! The parts of reading the audit trail that need to look users up.

use ems_domain::{Name, UserId};

use crate::audit::{rules_of, sentence};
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

    /// Each entry as a sentence without its actor, such as "added ana to sales".
    pub async fn describe(&self, entries: &[AuditEntry]) -> Result<Vec<String>> {
        let rules: Vec<_> = entries.iter().flat_map(rules_of).collect();
        let names = self.user_names(&rules).await?;

        let sentences = entries.iter().map(|entry| sentence(entry, &names));
        Ok(sentences.collect())
    }
}
