//! Telling "in no group" from a wrong setting or a missing right.

use ems_config::{Admit, Dn, LdapKind};

use crate::filter::{self, MOST_TERMS};
use crate::groups::{Nesting, configured};
use crate::lookup::for_users;
use crate::{Connection, Error, Person, Result};

/// What is wrong with the configured groups.
pub struct GroupCheck {
    pub warnings: Vec<String>,
    /// Not if every group of `admit` is missing, or is seen to have no members.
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
        if people.is_empty() || !self.can_ask_groups().await? {
            return Ok(faults);
        }

        for some in people.chunks(MOST_TERMS) {
            if matches!(self.group_with(some, nesting).await, Ok(None)) {
                continue;
            }

            for person in some {
                let fault = match self.group_with(&[person], nesting).await {
                    Ok(None) => continue,
                    Ok(Some(group)) => self.hidden_group(&person.dn, &group),
                    Err(outage) if outage.is_of_one_server => return Err(outage),
                    Err(fault) => fault,
                };
                faults.push((person.dn.clone(), fault));
            }
        }
        Ok(faults)
    }

    /// An account that may read only people is enough for OpenLDAP. Their entries then decide.
    async fn can_ask_groups(&mut self) -> Result<bool> {
        let settings = self.settings();
        if configured(settings).is_empty() {
            return Ok(false);
        }

        let base = settings.group_base_dn.as_str();
        Ok(self.read(base, &["objectClass"]).await?.is_some())
    }

    /// One that has any of these members, and would change what they get here.
    async fn group_with(&mut self, people: &[&Person], nesting: &Nesting) -> Result<Option<Dn>> {
        // No other group can keep someone in whom `admit` leaves out.
        let mut deciding = configured(self.settings());
        if people.iter().all(|person| person.account.refusal.is_some()) {
            deciding.retain(|(key, _)| *key == "admit");
        }

        let members: Vec<_> = people.iter().map(|person| person.dn.clone()).collect();
        for entry in self.find_groups("member", &members).await? {
            let group = self.dn_of(&entry)?;

            let around = nesting.around(vec![group.clone()]);
            if deciding.iter().any(|(_, dn)| around.contains(dn)) {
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

        let settings = self.settings();
        if !configured(settings).is_empty() && !self.can_ask_groups().await? {
            let cause = format!(
                "there is no entry {}, or bind_dn may not see it. So a {} that is hidden from \
                 bind_dn counts as no groups",
                settings.group_base_dn, settings.groups_attribute
            );
            let warning = self.client.error("group_base_dn", cause);
            check.warnings.push(warning.to_string());
        }
        Ok(check)
    }

    async fn why_empty(&mut self, group: &Dn) -> Result<Option<String>> {
        let settings = self.settings();
        let attribute = &settings.groups_attribute;

        let is_member = filter::equals(attribute, group.as_str().as_bytes());
        let members = format!("(&{}{is_member})", settings.user_filter);
        let is_openldap = settings.kind == LdapKind::OpenLdap;
        if is_openldap
            && self
                .has_any(&for_users(settings, &members, &[attribute]))
                .await?
        {
            return Ok(None);
        }

        if self.read(group.as_str(), &["objectClass"]).await?.is_none() {
            let cause = format!("there is no group {group}, or bind_dn may not see it");
            return Ok(Some(cause));
        }

        // In Active Directory, a group can have members who show only another group, or none.
        let cause = format!(
            "no user shows the group {group} in {attribute}. If it has members, see the overlay \
             memberof, which usually serves only groupOfNames"
        );
        Ok(is_openldap.then_some(cause))
    }
}
