//! The operations on groups and their members.

use std::collections::HashSet;

use ems_domain::{FieldPatch, Group, GroupId, Name, Time, UserId};

use super::{Deleted, FrontEnd, Operations};
use crate::{GroupUpdate, StoreError};

impl<F: FrontEnd> Operations<'_, F> {
    pub async fn add_group(
        &self,
        name: &Name,
        members: &[UserId],
        fields: &FieldPatch,
    ) -> Result<Group, F::Error> {
        self.guard_mapped(name, members).await?;
        Ok(self.directory.add_group(name, members, fields).await?)
    }

    /// Checks that these users may join or leave a group on anyone's word but their source's.
    async fn guard_mapped(&self, group: &Name, users: &[UserId]) -> Result<(), StoreError> {
        let sources = self.policy.settings().sources_mapping(group);
        if sources.is_empty() || users.is_empty() {
            return Ok(());
        }

        let ties = self.directory.ties_of(users).await?;
        match ties
            .iter()
            .find(|tie| sources.contains(&tie.source.as_str()))
        {
            Some(tie) => Err(tie.refuse(&format!(
                "their place in the group {} can be changed only there ({}.groups)",
                group.quoted(),
                tie.source
            ))),
            None => Ok(()),
        }
    }

    /// Makes them members until that time, or else for good, also if they are members already.
    /// Returns those for whom that changed something.
    pub async fn add_members(
        &self,
        group: GroupId,
        name: &Name,
        users: &[UserId],
        until: Option<Time>,
    ) -> Result<Vec<UserId>, F::Error> {
        if until.is_some() {
            self.guard_leaving(users, name)?;
        }
        self.guard_mapped(name, users).await?;
        Ok(self.directory.add_members(group, users, until).await?)
    }

    /// Returns those who were members.
    pub async fn remove_members(
        &self,
        group: GroupId,
        name: &Name,
        users: &[UserId],
    ) -> Result<Vec<UserId>, F::Error> {
        self.guard_leaving(users, name)?;
        self.guard_mapped(name, users).await?;
        Ok(self.directory.remove_members(group, users).await?)
    }

    /// Returns the time of the update.
    pub async fn update_group(&self, group: &Group, update: GroupUpdate) -> Result<Time, F::Error> {
        if let Some(members) = &update.members {
            let before: HashSet<_> = group.members.iter().copied().collect();
            let after: HashSet<_> = members.iter().copied().collect();
            self.guard_leaving(before.difference(&after), &group.name)?;

            let changed: Vec<_> = before.symmetric_difference(&after).copied().collect();
            self.guard_mapped(&group.name, &changed).await?;
        }

        let sources = self.policy.settings().sources_mapping(&group.name);
        Ok(self.directory.update_group(group, update, &sources).await?)
    }

    fn guard_leaving<'u>(
        &self,
        users: impl IntoIterator<Item = &'u UserId>,
        group: &Name,
    ) -> Result<(), F::Error> {
        for user in users {
            self.guard(self.policy.guard_leaving(self.requester, *user, group))?;
        }
        Ok(())
    }

    pub async fn delete_group(&self, group: GroupId, name: &Name) -> Result<Deleted, F::Error> {
        self.guard(self.policy.guard_group_deletion(self.requester, name))?;

        let is_mapped = !self.policy.settings().sources_mapping(name).is_empty();
        if is_mapped && let Some(found) = self.directory.group(name).await? {
            self.guard_mapped(name, &found.members).await?;
        }

        Ok(Deleted {
            rule_changes: self.directory.delete_group(group).await?,
            warnings: self.policy.warnings_after_group_deletion(name),
        })
    }
}
