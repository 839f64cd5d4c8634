//! Telling "in no group" from a wrong setting or a missing right.

use std::slice;

use ems_config::{Admit, Dn, LdapKind};

use crate::filter::{self, MOST_TERMS};
use crate::groups::{Nesting, configured};
use crate::lookup::for_users;
use crate::{Connection, Error, Person, Result};

/// What is wrong with the configured groups.
pub struct GroupCheck {
    /// One for each group that has no members here.
    pub warnings: Vec<String>,
    /// Not if that is so for all of `admit`.
    pub can_admit: bool,
}

impl Connection<'_> {
    /// An attribute that may not be read looks like one with no values. So this asks the groups
    /// about people whose entries show none, and returns a fault for each who is a member.
    pub(crate) async fn find_hidden_groups(
        &mut self,
        people: &[&Person],
        nesting: &Nesting,
    ) -> Result<Vec<(Dn, Error)>> {
        let mut faults = Vec::new();

        for some in people.chunks(MOST_TERMS) {
            let members: Vec<_> = some.iter().map(|person| person.dn.clone()).collect();
            if self.group_with(&members, nesting).await?.is_none() {
                continue;
            }

            for member in members {
                if let Some(group) = self.group_with(slice::from_ref(&member), nesting).await? {
                    let fault = self.hidden_group(&member, &group);
                    faults.push((member, fault));
                }
            }
        }
        Ok(faults)
    }

    /// One that matters here, and has any of these members.
    async fn group_with(&mut self, members: &[Dn], nesting: &Nesting) -> Result<Option<Dn>> {
        let configured = configured(self.settings());
        if configured.is_empty() {
            return Ok(None);
        }

        for entry in self.find_groups("member", members).await? {
            let group = self.dn_of(&entry)?;

            let is_configured = configured.iter().any(|(_, dn)| **dn == group);
            if is_configured || nesting.has(&group) {
                return Ok(Some(group));
            }
        }
        Ok(None)
    }

    fn hidden_group(&self, member: &Dn, group: &Dn) -> Error {
        let cause = format!(
            "{member} is in the group {group}, but shows no {}. Let bind_dn read that attribute; \
             OpenLDAP needs the overlay memberof for it",
            self.settings().groups_attribute
        );
        self.client.error("groups_attribute", cause)
    }

    pub async fn check_groups(&mut self) -> Result<GroupCheck> {
        let mut check = GroupCheck {
            warnings: Vec::new(),
            can_admit: matches!(self.settings().admit, Admit::Anyone),
        };

        for (key, dn) in configured(self.settings()) {
            match self.why_empty(dn).await? {
                Some(cause) => {
                    let warning = self.client.error(key, cause);
                    check.warnings.push(warning.to_string());
                }
                None => check.can_admit |= key == "admit",
            }
        }
        Ok(check)
    }

    async fn why_empty(&mut self, group: &Dn) -> Result<Option<String>> {
        let settings = self.settings();
        if self.read(group.as_str(), &["objectClass"]).await?.is_none() {
            let cause = format!("there is no group {group}, or bind_dn may not see it");
            return Ok(Some(cause));
        }

        // There, a group can have members who show only another group, or none.
        if settings.kind == LdapKind::ActiveDirectory {
            return Ok(None);
        }

        let attribute = &settings.groups_attribute;
        let is_member = filter::equals(attribute, group.as_str().as_bytes());
        let members = format!("(&{}{is_member})", settings.user_filter);
        if self
            .has_any(&for_users(settings, &members, &[attribute]))
            .await?
        {
            return Ok(None);
        }

        Ok(Some(format!(
            "no user shows the group {group} in {attribute}. If it has members, see the overlay \
             memberof, which usually serves only groupOfNames"
        )))
    }
}
