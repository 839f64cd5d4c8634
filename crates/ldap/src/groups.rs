//! Which of the configured groups a person is in.

use std::collections::{HashMap, HashSet};

use ems_config::{Admit, Dn, LdapKind, LdapSettings};
use ldap3::Scope;

use crate::connection::Search;
use crate::entry::Entry;
use crate::filter::{self, MOST_TERMS};
use crate::{Connection, Result};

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
pub(crate) fn configured(settings: &LdapSettings) -> Vec<(&'static str, &Dn)> {
    let mut groups = Vec::new();

    if let Admit::Only(admitted) = &settings.admit {
        groups.extend(admitted.iter().map(|dn| ("admit", dn)));
    }
    groups.extend(settings.groups.iter().map(|(dn, _)| ("groups", dn)));

    let mut seen = HashSet::new();
    groups.retain(|group| seen.insert(*group));
    groups
}

impl Connection<'_> {
    /// Fails if the name is no DN. An empty one is none, and would make a bind anonymous.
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
    pub(crate) async fn find_groups(
        &mut self,
        attribute: &str,
        values: &[Dn],
    ) -> Result<Vec<Entry>> {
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
}
