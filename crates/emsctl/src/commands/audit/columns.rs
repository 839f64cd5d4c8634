//! Audit entries as the cells of a table.

use std::collections::HashMap;

use anyhow::Result;
use ems_domain::{Name, TenantId};
use ems_store::{AuditEntry, AuditFilter, Directory};

use crate::output;

pub(super) struct Columns<'a> {
    pub(super) directory: &'a Directory,
    /// `None` for one that has been deleted.
    tenants: HashMap<TenantId, Option<Name>>,
    spans_tenants: bool,
}

impl<'a> Columns<'a> {
    pub(super) async fn new(directory: &'a Directory, filter: &AuditFilter) -> Result<Self> {
        let mut columns = Self {
            directory,
            tenants: HashMap::new(),
            spans_tenants: filter.tenant.is_none(),
        };
        columns.load_tenants().await?;
        Ok(columns)
    }

    async fn load_tenants(&mut self) -> Result<()> {
        for tenant in self.directory.store().tenants().await? {
            self.tenants.insert(tenant.id, Some(tenant.name));
        }
        Ok(())
    }

    pub(super) fn has_several_tenants(&self) -> bool {
        self.tenants.len() > 1
    }

    fn shows_tenant(&self) -> bool {
        self.spans_tenants && self.has_several_tenants()
    }

    pub(super) fn titles(&self) -> Vec<&'static str> {
        let mut titles = vec!["TIME"];
        if self.shows_tenant() {
            titles.push("TENANT");
        }
        titles.extend(["ACTOR", "ACTION", "WHAT HAPPENED"]);
        titles
    }

    pub(super) async fn rows(&mut self, entries: &[AuditEntry]) -> Result<Vec<Vec<String>>> {
        let known = self.tenants.len();
        for id in entries.iter().filter_map(|entry| entry.tenant_id) {
            self.tenants.entry(id.into()).or_default();
        }
        // A tenant may have been added while the trail is being followed.
        if self.tenants.len() > known {
            self.load_tenants().await?;
        }

        let sentences = self.directory.describe(entries).await?;
        let rows = entries
            .iter()
            .zip(sentences)
            .map(|(entry, sentence)| self.row(entry, sentence));
        Ok(rows.collect())
    }

    fn row(&self, entry: &AuditEntry, sentence: String) -> Vec<String> {
        let mut cells = vec![output::time(entry.at)];
        if self.shows_tenant() {
            cells.push(self.tenant_of(entry));
        }

        let actor = match &entry.address {
            Some(address) => format!("{} at {address}", entry.actor()),
            None => entry.actor(),
        };
        cells.extend([actor, entry.action.clone(), sentence]);
        cells
    }

    fn tenant_of(&self, entry: &AuditEntry) -> String {
        let Some(id) = entry.tenant_id.map(TenantId::from) else {
            return "(all)".to_owned();
        };
        match self.tenants.get(&id) {
            Some(Some(name)) => name.as_str().to_owned(),
            _ => id.to_string(),
        }
    }
}
