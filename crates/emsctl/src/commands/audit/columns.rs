//! Audit entries as the cells of a table.

use std::collections::HashMap;

use anyhow::Result;
use ems_domain::{Name, TenantId};
use ems_store::{AuditEntry, AuditFilter, Directory};

use crate::output;

pub(super) struct Columns<'a> {
    pub(super) directory: &'a Directory,
    /// `None` for one that has been deleted.
    pub(super) tenants: HashMap<TenantId, Option<Name>>,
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
        let tenants = self.directory.store().tenants().await?;
        self.tenants.extend(
            tenants
                .into_iter()
                .map(|tenant| (tenant.id, Some(tenant.name))),
        );
        Ok(())
    }

    fn shows_tenant(&self) -> bool {
        self.spans_tenants && self.tenants.len() > 1
    }

    pub(super) fn titles(&self) -> impl Iterator<Item = &'static str> {
        let tenant = self.shows_tenant().then_some("TENANT");
        ["TIME"]
            .into_iter()
            .chain(tenant)
            .chain(["ACTOR", "ACTION", "SUBJECT", "CHANGE"])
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

        let changes = self.directory.describe_changes(entries).await?;
        Ok(entries
            .iter()
            .zip(changes)
            .map(|(entry, change)| self.row(entry, change))
            .collect())
    }

    fn row(&self, entry: &AuditEntry, change: String) -> Vec<String> {
        let mut cells = vec![output::time(entry.at)];
        if self.shows_tenant() {
            cells.push(self.tenant_of(entry));
        }

        let address = entry
            .address
            .as_ref()
            .map(|address| format!(" at {address}"))
            .unwrap_or_default();
        cells.extend([
            entry.actor() + &address,
            entry.action.clone(),
            entry.subject.clone(),
            change,
        ]);
        cells
    }

    fn tenant_of(&self, entry: &AuditEntry) -> String {
        let Some(id) = entry.tenant_id.map(TenantId::from) else {
            return "(all)".to_owned();
        };
        let name = self.tenants.get(&id).and_then(Option::as_ref);
        name.map_or_else(|| id.to_string(), |name| name.as_str().to_owned())
    }
}
