//! The PostgreSQL side of ems: migrations, queries, and the private cluster.
//!
//! An operation with invariants is one transaction here, with its audit entry, and both programs
//! call it. This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its
//! own.
//!
//! Most modules add methods to [`Store`] or [`Directory`]. Imports and calls point down this list:
//!
//! 1. `operations`, `transfer`
//! 2. `sources`
//! 3. `directory`
//! 4. `credentials`, `tenants`, `sweep`, `reloads`
//! 5. `rules`
//! 6. `audit`, `revocation`
//! 7. `handle`, `encryption`
//! 8. `store`, `actor`
//! 9. `db`
//! 10. `error`
//! 11. `cluster`, `platform`

mod actor;
mod audit;
#[cfg_attr(windows, path = "cluster/absent.rs")]
mod cluster;
mod credentials;
mod db;
mod directory;
mod encryption;
mod error;
mod handle;
mod operations;
mod platform;
mod reloads;
mod revocation;
mod rules;
mod sources;
mod store;
mod sweep;
mod tenants;
mod transfer;

pub use actor::{Actor, ActorKind};
pub use audit::{AuditAction, AuditCursor, AuditEntry, AuditFilter, LoginsOfDay};
pub use cluster::ClusterError;
pub use credentials::UserWithHash;
pub use credentials::attempts::{BegunLogin, Limited, LoginSubject, PendingLogin};
pub use credentials::keys::KeyUse;
pub use credentials::lookup::{
    CredentialKind, CredentialOwner, SessionTerms, StoredCredential, TokenTerms, Wanted,
};
pub use credentials::second_factors::{
    CodePrompt, FactorRefusal, FactorSetup, PromptKind, SecondFactor,
};
pub use credentials::sessions::{
    AcceptedLogin, BrowserSessions, LoginOutcome, NewSession, PromptAnswer, SecondStep,
};
pub use credentials::tokens::{NewToken, TokenFilter};
pub use credentials::uses::CredentialUse;
pub use db::connection::Notifications;
pub use db::hosts::Standby;
pub use db::json_column::JsonColumn;
pub use db::migrate::SchemaStatus;
pub use db::pool::PoolFigures;
pub use db::ties::{Tie, TieState};
pub use db::tls::{client_tls_trusting, crypto_provider, system_authorities};
pub use directory::groups::GroupUpdate;
pub use directory::list::{Listed, Listing};
pub use directory::questions::Asker;
pub use directory::users::{NewUser, OpenLink};
pub(crate) use error::DatabaseErrorKind;
pub use error::{Result, StoreError};
pub use handle::Directory;
pub use operations::{ChangedUser, Deleted, FrontEnd, Operations};
pub use reloads::{LONGEST_RELOAD, ReloadAnswer, ReloadOutcome};
pub use revocation::changes::{Changes, Position};
pub use revocation::feed::{Feed, Head};
pub use revocation::lease::{LEASE, LeaseConnection, ReloadRequest, Renewed, ServerInfo};
pub use revocation::servers::ServerStatus;
pub use revocation::standing::Instance;
pub use sources::{ActiveUser, Detached, Grace, NameRefusal, Refresh, SourceUsers};
pub use store::{Location, Store};
pub use transfer::backup::{Contents, check_backup};
pub use transfer::bulk::{BulkUser, Taken};
pub use transfer::rad_import::{
    ImportOptions, ImportReport, OldGroup, OldRecords, OldUser, TenantScope,
};

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::audit::fuzzing::*;
    pub use crate::db::url::fuzzing::*;
}
