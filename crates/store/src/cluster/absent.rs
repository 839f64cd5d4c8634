//! Stands in for the private cluster on Windows, which has none: it rests on Unix sockets, file
//! modes and signals.

use std::path::{Path, PathBuf};

use ems_domain::EncryptionKey;

pub(crate) const SUPERUSER: &str = "ems";

#[derive(Debug, thiserror::Error)]
#[error(
    "on Windows, ems needs a database URL, since it has no private PostgreSQL there. Set \
     database.url, EMS_DATABASE_URL or --database-url to postgres://user:password@host/database"
)]
pub struct ClusterError;

pub(crate) fn require_available() -> Result<(), ClusterError> {
    Err(ClusterError)
}

pub(crate) fn folder_without_cluster(_: Option<&Path>) -> Result<Option<PathBuf>, ClusterError> {
    Err(ClusterError)
}

/// It has no values, so only [`join`](Self::join) can ever run.
pub(crate) enum PrivateCluster {}

impl PrivateCluster {
    pub(crate) fn join(_: Option<&Path>) -> Result<Self, ClusterError> {
        Err(ClusterError)
    }

    pub(crate) fn home(&self) -> &Path {
        match *self {}
    }

    pub(crate) fn socket_folder(&self) -> &Path {
        match *self {}
    }

    pub(crate) fn is_new(&self) -> bool {
        match *self {}
    }

    pub(crate) fn key_path(&self) -> PathBuf {
        match *self {}
    }

    pub(crate) fn keys(&self) -> Result<Vec<EncryptionKey>, ClusterError> {
        match *self {}
    }

    pub(crate) fn keys_or_new(&self) -> Result<Vec<EncryptionKey>, ClusterError> {
        match *self {}
    }

    pub(crate) fn revive(&self) -> Result<bool, ClusterError> {
        match *self {}
    }
}
