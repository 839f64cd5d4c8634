//! The servers as operators see them.

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool, Nullable, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::Time;
use uuid::Uuid;

use crate::db::pool::{Timeouts, Tx};
use crate::db::schema::{head, servers};
use crate::{Result, Store, StoreError};

/// The servers whose grace has not ended, whether or not they have a lease.
const WITH_GRACE: &str = "
    SELECT id, host, address, version, configuration, started, revision, lease_until,
           lease_until > clock_timestamp() AS has_lease, grace_until
    FROM ems.graces WHERE grace_until > now()";

const WITHOUT_GRACE: &str = "
    SELECT id, host, address, version, configuration, started, revision, lease_until,
           lease_until > clock_timestamp() AS has_lease, NULL::timestamptz AS grace_until
    FROM ems.servers WHERE id NOT IN (SELECT id FROM ems.graces WHERE grace_until > now())";

#[derive(Debug, QueryableByName)]
#[diesel(table_name = servers)]
pub struct ServerStatus {
    pub id: Uuid,
    pub host: String,
    pub address: String,
    pub version: String,
    /// A digest of its policy settings.
    pub configuration: String,
    pub started: Time,
    pub revision: i64,
    pub lease_until: Time,
    #[diesel(sql_type = Bool)]
    pub has_lease: bool,
    /// If it gets no further lease, it may answer from memory until then.
    #[diesel(sql_type = Nullable<Timestamptz>)]
    pub grace_until: Option<Time>,
}

impl Store {
    /// The latest revision, and every server that runs, has recently lost its lease, or may be in
    /// its grace.
    pub async fn servers(&self) -> Result<(i64, Vec<ServerStatus>)> {
        let mut tx = self.pool.begin(Timeouts::SHORT_READ).await?;

        let all = format!("{WITH_GRACE} UNION ALL {WITHOUT_GRACE} ORDER BY started");
        let servers = diesel::sql_query(all).load(tx.conn()).await?;

        let revision = head::table.select(head::revision).first(tx.conn()).await?;
        tx.finish((revision, servers)).await
    }

    /// What to tell an operator about this program's latest change: a line for each server that
    /// has not acknowledged it, and may go on without it in its grace.
    pub async fn grace_warnings(&self) -> Vec<String> {
        let Some(revision) = *self.last_published.lock() else {
            return Vec::new();
        };

        match self.graces_behind(revision).await {
            Ok(servers) => servers.iter().filter_map(grace_warning).collect(),
            Err(cause) => vec![format!(
                "the change is made, but whether a server with database.outage_grace has missed \
                 it could not be checked: {cause}"
            )],
        }
    }

    async fn graces_behind(&self, revision: i64) -> Result<Vec<ServerStatus>> {
        let mut tx = self.pool.begin(Timeouts::SHORT_READ).await?;

        let behind = format!("{WITH_GRACE} AND revision < $1 ORDER BY started");
        let servers = diesel::sql_query(behind)
            .bind::<BigInt, _>(revision)
            .load(tx.conn())
            .await?;

        tx.end_reading();
        Ok(servers)
    }
}

/// Refuses while a server of 0.1 holds a lease. It knows neither second factors nor memberships
/// that expire, and so would not `enforce` them.
pub(crate) async fn require_upgraded_servers(tx: &mut Tx, enforce: &str) -> Result<()> {
    let older: Vec<ServerStatus> = diesel::sql_query(format!(
        "{WITHOUT_GRACE} AND lease_until > clock_timestamp() AND version LIKE '0.1.%' \
         ORDER BY started"
    ))
    .load(tx.conn())
    .await?;
    if older.is_empty() {
        return Ok(());
    }

    let named: Vec<_> = older
        .iter()
        .map(|server| format!("{} (version {})", server.label(), server.version))
        .collect();
    Err(StoreError::NotReady(format!(
        "a server of an earlier release would not {enforce}. First upgrade the server at {}",
        named.join(", and the one at ")
    )))
}

fn grace_warning(server: &ServerStatus) -> Option<String> {
    let until = ems_domain::show_time(server.grace_until?);

    Some(format!(
        "the server at {} has not confirmed this change. It may be in its outage grace, \
         and then admits requests as before until {until}",
        server.label()
    ))
}

impl ServerStatus {
    /// Such as `127.0.0.1:8080 on web1`.
    pub fn label(&self) -> String {
        format!("{} on {}", self.address, self.host)
    }

    /// Whether another running server has other policy settings.
    pub fn differs_from(&self, all: &[Self]) -> bool {
        if !self.has_lease {
            return false;
        }

        all.iter()
            .any(|other| other.has_lease && other.configuration != self.configuration)
    }
}
