//! Which of the configured groups a person is in.

use std::collections::{HashMap, HashSet};
use std::slice;

use ems_config::{Admit, Dn, LdapKind, LdapSettings};
use ldap3::Scope;

use crate::connection::Search;
use crate::entry::Entry;
use crate::filter::{self, MOST_TERMS};
use crate::lookup::for_users;
use crate::{Connection, Error, Person, Result};

/// What is wrong with the configured groups.
pub struct GroupCheck {
    /// One for each group that has no members here.
    pub warnings: Vec<String>,
    /// Not if that is so for all of `admit`.
    pub can_admit: bool,
}

/// The configured groups and all groups inside them. Only Active Directory has any here.
#[derive(Default)]
pub(crate) struct Nesting {
    /// The groups that each is a member of.
    parents: HashMap<Dn, Vec<Dn>>,
    by_sid: HashMap<Vec<u8>, Dn>,
}

impl Nesting {
    pub(crate) fn with_sid(&self, sid: &[u8]) -> Option<&Dn> {
        self.by_sid.get(sid)
    }

    /// These groups, and those that they are inside. Groups may be inside one another.
    pub(crate) fn around(&self, mut groups: Vec<Dn>) -> Vec<Dn> {
        let mut seen: HashSet<_> = groups.iter().cloned().collect();
        let mut next = 0;

        while let Some(group) = groups.get(next) {
            let parents = self.parents.get(group).into_iter().flatten();
            groups.extend(parents.filter(|dn| seen.insert((*dn).clone())).cloned());
            next += 1;
        }
        groups
    }
}

/// Each with the setting that names it.
fn configured(settings: &LdapSettings) -> Vec<(&'static str, &Dn)> {
    let mut groups = Vec::new();

    if let Admit::Only(admitted) = &settings.admit {
        groups.extend(admitted.iter().map(|dn| ("admit", dn)));
    }
    groups.extend(settings.groups.iter().map(|(dn, _)| ("groups", dn)));
    groups.dedup();
    groups
}

impl Connection<'_> {
    /// A bind with an empty name would be anonymous, and this refuses that too.
    pub(crate) fn dn_of(&self, entry: &Entry) -> Result<Dn> {
        Dn::parse(&entry.dn).ok_or_else(|| {
            let cause = format!("the name of the entry {:?} cannot be read", entry.dn);
            self.client.error("base_dn", cause)
        })
    }

    pub(crate) fn groups_of(&self, entry: &Entry) -> Result<Vec<Dn>> {
        let attribute = &self.settings().groups_attribute;

        entry.dns(attribute).map_err(|fault| {
            let cause = format!("{attribute} of {} {fault}", entry.dn);
            self.client.error("groups_attribute", cause)
        })
    }

    /// It takes one search for each level, however many people are then looked at.
    pub(crate) async fn nesting(&mut self) -> Result<Nesting> {
        let settings = self.settings();
        let mut nesting = Nesting::default();
        if settings.kind != LdapKind::ActiveDirectory {
            return Ok(nesting);
        }

        let top = configured(settings).into_iter().map(|(_, dn)| dn.clone());
        let mut level: Vec<_> = top.collect();
        let mut by_attribute = "distinguishedName";

        while !level.is_empty() {
            let entries = self.find_groups(by_attribute, &level).await?;

            level.clear();
            for entry in entries {
                level.extend(self.add_group(&mut nesting, &entry)?);
            }
            by_attribute = &settings.groups_attribute;
        }
        Ok(nesting)
    }

    /// Returns it if it is new.
    fn add_group(&self, nesting: &mut Nesting, entry: &Entry) -> Result<Option<Dn>> {
        let dn = self.dn_of(entry)?;
        let parents = self.groups_of(entry)?;

        if let Some(sid) = entry.values("objectSid").first() {
            nesting.by_sid.insert(sid.clone(), dn.clone());
        }
        let earlier = nesting.parents.insert(dn.clone(), parents);
        Ok(earlier.is_none().then_some(dn))
    }

    /// Those in which `attribute` has one of these values.
    async fn find_groups(&mut self, attribute: &str, values: &[Dn]) -> Result<Vec<Entry>> {
        let settings = self.settings();
        let is_group = match settings.kind {
            LdapKind::ActiveDirectory => "(objectClass=group)",
            LdapKind::OpenLdap => "(objectClass=*)",
        };

        let mut entries = Vec::new();
        for some in values.chunks(MOST_TERMS) {
            let terms = some
                .iter()
                .map(|dn| filter::equals(attribute, dn.as_str().as_bytes()));
            let search = Search {
                setting: "group_base_dn",
                base: settings.group_base_dn.as_str(),
                scope: Scope::Subtree,
                filter: &filter::with_any_of(is_group, terms),
                attributes: &["objectSid", &settings.groups_attribute],
            };
            entries.extend(self.search(&search).await?);
        }
        Ok(entries)
    }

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
            if is_configured || nesting.parents.contains_key(&group) {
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
