//! The PostgreSQL side of ems: migrations, queries, and the private cluster.
//!
//! An operation with invariants is one transaction here, with its audit entry, and both programs call it.
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod audit;
mod backup;
mod bulk;
mod cluster;
mod connection;
mod directory;
mod error;
mod feed;
mod groups;
mod json_column;
mod lanes;
mod list;
mod members;
mod migrate;
mod password_fields;
mod pool;
mod questions;
mod rad_import;
mod rows;
mod rules;
mod schema;
mod servers;
mod sessions;
mod store;
mod sweep;
mod tenants;
mod throttle;
mod tls;
mod url;
mod users;

pub use audit::{
    AUDIT_ACTIONS, Actor, ActorKind, AuditCursor, AuditEntry, AuditFilter, LoginsOfDay,
};
pub use backup::{Contents, check_backup};
pub use bulk::{Account, Taken};
pub use cluster::ClusterError;
pub use connection::Notifications;
pub use directory::Directory;
pub use error::{Result, StoreError};
pub use feed::{Feed, LEASE, Position, ServerInfo, Update};
pub use groups::GroupUpdate;
pub use json_column::JsonColumn;
pub use list::{Listed, Listing};
pub use migrate::SchemaStatus;
pub use pool::PoolFigures;
pub use rad_import::{ImportOptions, ImportReport, Source, SourceGroup, SourceUser};
pub use servers::ServerStatus;
pub use sessions::{Credentials, LiveSession, SessionOwner};
pub use store::{Location, Store};
pub use throttle::{Limited, PendingLogin};
pub use tls::{crypto_provider, system_authorities};
pub use users::{NewUser, UserUpdate};
