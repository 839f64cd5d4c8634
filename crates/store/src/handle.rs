//! The handle on one tenant's users, groups and sessions, as one actor sees and changes them.
//! The modules above this one add its operations.

use ems_domain::TenantId;

use crate::{Actor, Store};

#[derive(Clone)]
pub struct Directory {
    pub(crate) store: Store,
    pub(crate) tenant: TenantId,
    pub(crate) actor: Actor,
}

impl Store {
    pub fn directory(&self, tenant: TenantId, actor: Actor) -> Directory {
        Directory {
            store: self.clone(),
            tenant,
            actor,
        }
    }
}

impl Directory {
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn tenant(&self) -> TenantId {
        self.tenant
    }

    pub fn actor(&self) -> &Actor {
        &self.actor
    }
}
