//! What commands work with: the options, the database and the policy, each opened when first
//! needed.

use std::fmt::Display;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, bail, ensure};
use ems_config::{Loaded, SharedOptions, Sources};
use ems_domain::EncryptionKey;
use ems_policy::{Policy, PolicySettings};
use ems_store::{Actor, ActorKind, Directory, Location, Standby, Store};
use serde::Serialize;

use crate::outcome::{Outcome, Usage};
use crate::{output, platform, prompt};

const POOL_SIZE: usize = 2;
const HOW_TO_NAME: &str = "name it with --data-dir or --database-url";

#[derive(clap::Args)]
#[command(next_help_heading = "Shared options", next_display_order = 100)]
#[command(about = None, long_about = None)]
pub(crate) struct GlobalOptions {
    /// Print JSON instead of tables and sentences
    #[arg(long, global = true)]
    json: bool,

    /// Work on this tenant's users, groups, sessions and tokens [default: the default tenant]
    #[arg(long, global = true, value_name = "NAME")]
    tenant: Option<String>,

    /// Destroy without asking first
    #[arg(long, short, global = true)]
    yes: bool,

    #[command(flatten)]
    shared: SharedOptions,
}

pub(crate) struct Context {
    pub(crate) json: bool,
    yes: bool,
    pub(crate) tenant: Option<String>,
    pub(crate) sources: Sources,
    store: Arc<OnceLock<Store>>,
}

/// A database that is ready for use, and the settings that its servers decide by.
pub(crate) struct Database {
    pub(crate) directory: Directory,
    pub(crate) settings: PolicySettings,
    /// Those of this command's configuration. Servers do not record theirs.
    pub(crate) encryption_keys: Vec<EncryptionKey>,
}

impl Database {
    pub(crate) fn store(&self) -> &Store {
        self.directory.store()
    }

    pub(crate) async fn policy(&self) -> Result<Policy> {
        let stored = self.store().stored_rules().await?;
        Ok(Policy::new(self.settings.clone(), stored))
    }
}

impl Context {
    pub(crate) fn new(options: GlobalOptions) -> Self {
        Self {
            json: options.json,
            yes: options.yes,
            tenant: options.tenant,
            sources: Sources::new(&options.shared),
            store: Arc::default(),
        }
    }

    /// The store, once it has been opened.
    pub(crate) fn opened(&self) -> Arc<OnceLock<Store>> {
        self.store.clone()
    }

    /// Says what limits the result of any command.
    pub(crate) async fn warn_of_limits(&self) {
        let Some(store) = self.store.get() else {
            return;
        };

        for warning in store.warnings() {
            output::warning(warning);
        }
        if store.has_used_standby() {
            output::warning(format!(
                "{store} has no primary that answers, so a standby was used. \
                 It takes no changes, and may lack the latest ones"
            ));
        }
        for warning in store.grace_warnings().await {
            output::warning(warning);
        }
    }

    pub(crate) fn close(&self) {
        if let Some(store) = self.store.get() {
            store.close();
        }
    }

    /// The database, whatever the state of its schema.
    pub(crate) fn bare_store(&self) -> Result<&Store> {
        self.open(&self.sources.load()?)
    }

    /// The database, if ems has been set up in it. Nothing is created.
    pub(crate) async fn existing_store(&self) -> Result<&Store> {
        let loaded = self.sources.load()?;
        let database = &loaded.settings.database;

        let location = Location::new(database.exposed_url(), database.data_dir());
        if let Some(folder) = location.missing_cluster()? {
            bail!(
                "there is no database here, in {}; {HOW_TO_NAME}",
                folder.display()
            );
        }

        let store = self.open(&loaded)?;
        let schema = store.schema_status().await?;
        schema.require_known()?;
        ensure!(
            !schema.applied.is_empty(),
            "there is no database here: {store} has no tables of ems; {HOW_TO_NAME}"
        );
        schema.require_current()?;
        Ok(store)
    }

    fn open(&self, loaded: &Loaded) -> Result<&Store> {
        let database = &loaded.settings.database;
        let location = Location::new(database.exposed_url(), database.data_dir());

        let store = Store::open(location, POOL_SIZE, Standby::LastResort)?;
        if store.created_cluster() {
            output::note(format!(
                "created {store}; if you meant an existing database, {HOW_TO_NAME}"
            ));
        }
        Ok(self.store.get_or_init(|| store))
    }

    /// The database, which is set up first if it is empty.
    pub(crate) async fn database(&self) -> Result<Database> {
        let loaded = self.sources.load()?;
        let store = self.open(&loaded)?;
        prepare_schema(store).await?;

        let encryption_keys = loaded.settings.encryption_keys.clone();
        let settings = self.policy_settings(store, loaded).await?;

        let default_tenant = settings.tenants.default_id;
        let was_created = store.ensure_default_tenant(default_tenant).await?;
        if was_created {
            output::note(format!(
                "created the empty tenant {default_tenant}, which tenants.default_id names"
            ));
        }

        let tenant = match &self.tenant {
            Some(name) => store.find_tenant(name).await?.id,
            None => default_tenant,
        };
        Ok(Database {
            directory: store.directory(tenant, actor()),
            settings,
            encryption_keys,
        })
    }

    /// Unless the operator has named configuration files, what a server has recorded stands in for
    /// them.
    async fn policy_settings(&self, store: &Store, loaded: Loaded) -> Result<PolicySettings> {
        if self.sources.is_explicit() {
            return Ok(loaded.settings.policy);
        }

        match store.recorded_policy().await? {
            Some(recorded) => Ok(self.sources.over_recorded(recorded)),
            None => Ok(loaded.settings.policy),
        }
    }

    /// Shows what will go and asks, unless `--yes` was given.
    pub(crate) fn confirm(&self, what_will_go: impl Display) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        if !prompt::is_interactive() {
            let message = format!("this would {what_will_go}; add --yes to go ahead");
            return Err(Usage(message).into());
        }

        output::aside(format!("This will {what_will_go}."));
        prompt::confirm()
    }

    /// Reports a result: as JSON, or as a sentence.
    pub(crate) fn done(&self, json: &impl Serialize, sentence: impl Display) -> Result<Outcome> {
        if self.json {
            output::json(json)?;
        } else {
            output::line(sentence)?;
        }
        Ok(Outcome::Done)
    }
}

/// Upgrading a schema that is in use is the operator's decision; setting up an empty one is not.
async fn prepare_schema(store: &Store) -> Result<()> {
    let schema = store.schema_status().await?;
    schema.require_known()?;

    if schema.applied.is_empty() {
        store.migrate().await?;
    } else {
        schema.require_current()?;
    }
    Ok(())
}

/// Who runs this command, for the audit trail.
pub(crate) fn actor() -> Actor {
    Actor {
        kind: ActorKind::Emsctl(platform::system_account()),
        address: None,
    }
}
