//! Opening and closing the database.

mod retry;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::cluster::{self, ClusterError, PrivateCluster};
use crate::db::hosts::{Hosts, Standby};
use crate::db::lanes::Lane;
use crate::db::migrate::{self, SchemaStatus};
use crate::db::pool::{Pool, PoolFigures, Timeouts, Tx, Work};
use crate::db::url::DatabaseUrl;
use crate::{Result, StoreError};

/// One connection for the lanes, and one that they cannot take.
const SMALLEST_POOL: usize = 2;

#[derive(Clone, Copy)]
pub enum Location<'a> {
    Url(&'a str),
    /// The private cluster in this folder, or in the platform's usual one.
    Private(Option<&'a Path>),
}

impl<'a> Location<'a> {
    pub fn new(url: Option<&'a str>, data_dir: Option<&'a Path>) -> Self {
        match url {
            Some(url) => Self::Url(url),
            None => Self::Private(data_dir),
        }
    }

    /// The folder in which opening this would create a cluster, if it would.
    pub fn missing_cluster(self) -> Result<Option<PathBuf>> {
        match self {
            Self::Url(_) => Ok(None),
            Self::Private(folder) => Ok(cluster::folder_without_cluster(folder)?),
        }
    }

    /// Finds what is wrong with a server's URL, without connecting. Returns the warnings.
    pub fn check(self) -> Result<Vec<String>> {
        let Self::Url(url) = self else {
            cluster::require_available()?;
            return Ok(Vec::new());
        };

        let url = DatabaseUrl::parse(url)?;
        url.require_primary_allowed()?;
        Ok(url.warnings())
    }
}

/// A handle on the database. It displays as its location, without any password.
#[derive(Clone)]
pub struct Store {
    pub(crate) pool: Pool,
    /// The revision that this program last waited for the servers to apply.
    pub(crate) last_published: Arc<Mutex<Option<i64>>>,
    cluster: Arc<Mutex<Option<PrivateCluster>>>,
    description: Arc<str>,
    is_private: bool,
    created_cluster: bool,
}

impl Store {
    /// Starts the private cluster if that is the location. This blocks, and needs a Tokio runtime
    /// that outlives it.
    pub fn open(location: Location<'_>, pool_size: usize, standby: Standby) -> Result<Self> {
        match location {
            Location::Url(url) => {
                let url = DatabaseUrl::parse(url)?;
                let description = url.to_string();
                Self::new(Hosts::new(url, standby), pool_size, description, None)
            }
            Location::Private(folder) => {
                let cluster = PrivateCluster::join(folder)?;
                let url = DatabaseUrl::private(cluster.socket_folder(), cluster::SUPERUSER);
                let description = format!("the private PostgreSQL in {}", cluster.home().display());
                Self::new(
                    Hosts::new(url, standby),
                    pool_size,
                    description,
                    Some(cluster),
                )
            }
        }
    }

    fn new(
        hosts: Hosts,
        pool_size: usize,
        description: String,
        cluster: Option<PrivateCluster>,
    ) -> Result<Self> {
        Ok(Self {
            pool: Pool::new(Arc::new(hosts), pool_size.max(SMALLEST_POOL), Work::Any)?,
            last_published: Arc::default(),
            description: description.into(),
            is_private: cluster.is_some(),
            created_cluster: cluster.as_ref().is_some_and(PrivateCluster::is_new),
            cluster: Arc::new(Mutex::new(cluster)),
        })
    }

    pub fn is_private(&self) -> bool {
        self.is_private
    }

    /// About the URL and the connections made so far, for a program that keeps no log.
    pub fn warnings(&self) -> Vec<String> {
        self.pool.hosts().url().warnings()
    }

    /// Whether opening made a new private cluster.
    pub fn created_cluster(&self) -> bool {
        self.created_cluster
    }

    /// Whether something was read from a standby, since no primary was found.
    pub fn has_used_standby(&self) -> bool {
        self.pool.hosts().has_used_standby()
    }

    /// Starts the private cluster again if it has died, and says whether it had to.
    pub async fn revive(&self) -> Result<bool> {
        self.on_cluster(PrivateCluster::revive).await
    }

    /// Runs a step that blocks. With no private cluster, the result is the default.
    pub(crate) async fn on_cluster<T: Default + Send + 'static>(
        &self,
        step: fn(&PrivateCluster) -> Result<T, ClusterError>,
    ) -> Result<T> {
        let cluster = self.cluster.clone();
        let run = move || match &*cluster.lock() {
            Some(cluster) => step(cluster),
            None => Ok(T::default()),
        };

        let outcome = tokio::task::spawn_blocking(run)
            .await
            .map_err(StoreError::internal)?;
        Ok(outcome?)
    }

    /// Where a private cluster keeps its own encryption key, once it has one.
    pub fn key_path(&self) -> Option<PathBuf> {
        self.cluster.lock().as_ref().map(PrivateCluster::key_path)
    }

    /// Leaves the private cluster, which stops if no other program is using it. This blocks.
    pub fn close(&self) {
        self.cluster.lock().take();
    }

    pub async fn schema_status(&self) -> Result<SchemaStatus> {
        let mut tx = self.begin().await?;
        let status = migrate::status(&mut tx).await?;
        tx.finish(status).await
    }

    /// Applies every pending migration, all or none, and returns their names.
    pub async fn migrate(&self) -> Result<Vec<String>> {
        if self.schema_status().await?.require_current().is_ok() {
            return Ok(Vec::new());
        }
        migrate::apply_pending(&self.pool).await
    }

    /// Reverts the latest migration, provided that it is still `expected`.
    pub async fn roll_back(&self, expected: String) -> Result<()> {
        migrate::revert_latest(&self.pool, expected).await
    }

    pub(crate) async fn begin(&self) -> Result<Tx> {
        self.pool.begin(Timeouts::QUICK).await
    }

    pub(crate) async fn begin_for_signin(&self) -> Result<Tx> {
        self.pool.begin_in(Lane::SignIn, Timeouts::QUICK).await
    }

    pub(crate) async fn begin_for_sources(&self) -> Result<Tx> {
        self.pool.begin_in(Lane::Sources, Timeouts::QUICK).await
    }

    pub(crate) async fn begin_bulk(&self) -> Result<Tx> {
        self.pool.begin(Timeouts::BULK).await
    }

    pub(crate) async fn begin_snapshot(&self) -> Result<Tx> {
        self.pool.begin(Timeouts::SNAPSHOT).await
    }

    /// The same database through one connection for reading, which the users of this pool cannot
    /// take.
    pub fn with_own_connection(&self) -> Result<Self> {
        Ok(Self {
            pool: Pool::new(self.pool.hosts().clone(), 1, Work::OnlyReading)?,
            ..self.clone()
        })
    }

    /// Opens a connection, unless one lies idle.
    pub async fn warm_up(&self) -> Result<()> {
        self.pool.warm_up().await
    }

    pub fn pool_figures(&self) -> PoolFigures {
        self.pool.figures()
    }

    /// While suspended, whatever waits on a connection of this pool fails at once, and so does
    /// anything new.
    pub fn set_suspended(&self, is_suspended: bool) {
        self.pool.set_suspended(is_suspended);
    }

    /// Closes this pool's connections, and fails whatever waits on them.
    pub fn hang_up(&self) {
        self.pool.hang_up();
    }

    /// Closes this pool's connections, each when its work is done.
    pub fn retire_connections(&self) {
        self.pool.retire();
    }
}

impl fmt::Display for Store {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.description)
    }
}
