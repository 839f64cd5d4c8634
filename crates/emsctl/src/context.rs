//! What commands work with: the options, the database and the policy, each opened when first needed.

use std::fmt::Display;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, bail, ensure};
use ems_config::{Loaded, SharedOptions, Sources};
use ems_policy::{Policy, PolicySettings};
use ems_store::{Actor, ActorKind, Directory, Location, Store};
use secrecy::ExposeSecret;
use serde::Serialize;

use crate::outcome::{Outcome, Usage};
use crate::{output, prompt};

const POOL_SIZE: usize = 2;

#[derive(clap::Args)]
#[command(next_help_heading = "Shared options", about = None, long_about = None, next_display_order = 100)]
pub(crate) struct GlobalOptions {
    /// Print JSON instead of tables and sentences
    #[arg(long, global = true)]
    json: bool,

    /// Work on this tenant's users, groups and sessions [default: the default tenant]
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
}

impl Database {
    pub(crate) fn store(&self) -> &Store {
        self.directory.store()
    }

    pub(crate) async fn policy(&self) -> Result<Policy> {
        Ok(Policy::new(
            self.settings.clone(),
            self.store().stored_rules().await?,
        ))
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

    pub(crate) fn close(&self) {
        self.store.get().inspect(|store| store.close());
    }

    /// The database, whatever the state of its schema.
    pub(crate) fn bare_store(&self) -> Result<&Store> {
        self.open(&self.sources.load()?)
    }

    /// The database, if ems has been set up in it. Nothing is created.
    pub(crate) async fn existing_store(&self) -> Result<&Store> {
        let advice = "name it with --data-dir or --database-url";
        let loaded = self.sources.load()?;
        if let Some(folder) = location(&loaded).missing_cluster()? {
            bail!(
                "there is no database here, in {}; {advice}",
                folder.display()
            );
        }

        let store = self.open(&loaded)?;
        let schema = store.schema_status().await?;
        schema.require_known()?;
        ensure!(
            !schema.applied.is_empty(),
            "there is no database here: {store} has no tables of ems; {advice}"
        );
        schema.require_current()?;
        Ok(store)
    }

    fn open(&self, loaded: &Loaded) -> Result<&Store> {
        let store = Store::open(location(loaded), POOL_SIZE)?;
        if store.created_cluster() {
            output::note(format!(
                "created {store}; if you meant an existing database, name it with --data-dir or --database-url"
            ));
        }
        Ok(self.store.get_or_init(|| store))
    }

    pub(crate) async fn database(&self) -> Result<Database> {
        let loaded = self.sources.load()?;
        let store = self.open(&loaded)?;
        let schema = store.schema_status().await?;
        schema.require_known()?;
        // Upgrading a schema that is in use is the operator's decision; setting up an empty one is not.
        if schema.applied.is_empty() {
            store.migrate().await?;
        } else {
            schema.require_current()?;
        }
        let recorded = if self.sources.is_explicit() {
            None
        } else {
            store.recorded_policy().await?
        };
        let settings = recorded.map_or(loaded.settings.policy, |recorded| {
            self.sources.over_recorded(recorded)
        });
        let actor = Actor {
            kind: ActorKind::Emsctl(system_account()),
            address: None,
        };
        if store
            .ensure_default_tenant(settings.tenants.default_id)
            .await?
        {
            output::note(format!(
                "created the empty tenant {}, which tenants.default_id names",
                settings.tenants.default_id
            ));
        }
        let tenant = match &self.tenant {
            Some(name) => store.find_tenant(name).await?.id,
            None => settings.tenants.default_id,
        };
        Ok(Database {
            directory: store.directory(tenant, actor),
            settings,
        })
    }

    /// Shows what will go and asks, unless `--yes` was given.
    pub(crate) fn confirm(&self, what_will_go: impl Display) -> Result<()> {
        match (self.yes, prompt::is_interactive()) {
            (true, _) => Ok(()),
            (false, false) => {
                Err(Usage(format!("this would {what_will_go}; add --yes to go ahead")).into())
            }
            (false, true) => {
                output::aside(format!("This will {what_will_go}."));
                prompt::confirm()
            }
        }
    }

    /// Reports a result: as JSON, or as a sentence.
    pub(crate) fn done(&self, json: &impl Serialize, sentence: impl Display) -> Result<Outcome> {
        if self.json {
            output::json(json)
        } else {
            output::line(sentence)
        }
        .map(|()| Outcome::Done)
    }
}

fn location(loaded: &Loaded) -> Location<'_> {
    let database = &loaded.settings.database;
    Location::new(
        database.url.as_ref().map(ExposeSecret::expose_secret),
        database.data_dir.as_deref(),
    )
}

fn system_account() -> String {
    let uid = nix::unistd::getuid();
    let name = nix::unistd::User::from_uid(uid)
        .ok()
        .flatten()
        .map_or_else(|| format!("uid {uid}"), |user| user.name);
    match std::env::var("SUDO_USER") {
        Ok(invoker) if invoker != name => format!("{name} (sudo by {invoker})"),
        _ => name,
    }
}
