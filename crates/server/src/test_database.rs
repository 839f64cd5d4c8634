//! A real database for the unit tests of this crate.

use ems_config::{Settings, Sources};
use ems_domain::{Password, TenantId};
use ems_store::{Location, Standby, Store};
use ems_testkit::{Database, PASSWORD};

/// The lowest that bcrypt has.
pub(crate) const COST: u32 = 4;

pub(crate) struct TestDatabase {
    pub(crate) store: Store,
    pub(crate) settings: Settings,
    database: Database,
}

impl TestDatabase {
    /// With the schema and the default tenant.
    pub(crate) async fn new() -> Self {
        let database = Database::empty();
        let store = Store::open(Location::Url(&database.url), 4, Standby::Never).unwrap();
        store.migrate().await.unwrap();
        store
            .ensure_default_tenant(TenantId::DEFAULT)
            .await
            .unwrap();

        let mut settings = Sources::of_files(Vec::new()).load().unwrap().settings;
        settings.policy.passwords.cost = COST;

        Self {
            store,
            settings,
            database,
        }
    }

    pub(crate) fn sql(&self, statements: &str) -> String {
        self.database.sql(statements)
    }

    /// A user whose password is [`PASSWORD`]. The name must be in lower case.
    pub(crate) fn add_user(&self, name: &str) {
        let hash = Password::parse(PASSWORD).unwrap().hash(COST).unwrap();

        self.sql(&format!(
            "INSERT INTO ems.users (id, tenant_id, name, name_key, password_hash, creator)
             VALUES (gen_random_uuid(), '{}', '{name}', '{name}', '{}', gen_random_uuid())",
            TenantId::DEFAULT,
            hash.expose()
        ));
    }
}
