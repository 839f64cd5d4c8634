//! Reading the change records that lie between a server's position and the latest one.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Tenant, TokenHash, UserId};
use ems_policy::PlacedRule;
use tokio_postgres::SimpleQueryRow;
use uuid::Uuid;

use crate::Result;
use crate::db::connection::text_at;
use crate::db::pool::Tx;
use crate::db::rows::{load_rules, load_tenants};
use crate::db::schema::changes;

/// The most rows that the triggers name in one change. More would empty every server's cache.
pub(crate) const MOST_ROWS_NAMED: usize = 1_000;

/// Further behind than this, starting afresh is quicker than catching up.
const MOST_CHANGES: i64 = 2_000;

/// A point in one history of the database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub(super) revision: i64,
    /// Tells this history from another with the same revisions, as after a failover.
    pub(super) stamp: Uuid,
}

/// What a server must do to reach `position`.
pub struct Changes {
    pub position: Position,
    /// Whatever is cached must go.
    pub everything: bool,
    pub users: Vec<UserId>,
    /// Sites' cookies and API tokens too.
    pub sessions: Vec<TokenHash>,
    /// All of them, if any has changed.
    pub rules: Option<Vec<PlacedRule>>,
    pub tenants: Option<Vec<Tenant>>,
}

#[derive(Queryable)]
struct ChangeRow {
    previous_stamp: Option<Uuid>,
    kind: String,
    /// Users' ids, or the hashes of tokens and cookies.
    subjects: Vec<Vec<u8>>,
}

/// What a row of `ems.changes` is about.
enum ChangeKind {
    Users,
    Sessions,
    Rules,
    Tenants,
    Everything,
}

impl ChangeKind {
    fn stored(kind: &str) -> Self {
        match kind {
            "users" => Self::Users,
            "sessions" => Self::Sessions,
            "rules" => Self::Rules,
            "tenants" => Self::Tenants,
            // A kind that only a newer release knows could be about anything.
            _ => Self::Everything,
        }
    }
}

impl Position {
    pub(crate) const QUERY: &str = "SELECT revision, stamp FROM ems.head";

    /// From the row of an answer that [`QUERY`](Self::QUERY) gave.
    pub(crate) fn read(answer: &[SimpleQueryRow], row: usize) -> QueryResult<Self> {
        let revision = text_at(answer, row, 0)?.parse().map_err(unreadable)?;
        let stamp = text_at(answer, row, 1)?.parse().map_err(unreadable)?;
        Ok(Self { revision, stamp })
    }

    /// Whether a database that is here cannot have all that led to `other`.
    pub(crate) fn lacks(self, other: Self) -> bool {
        self.revision <= other.revision && self != other
    }
}

fn unreadable(cause: impl std::error::Error + Send + Sync + 'static) -> diesel::result::Error {
    diesel::result::Error::DeserializationError(Box::new(cause))
}

impl Changes {
    /// `latest` must have been read before this, so that the rules and tenants that are loaded here
    /// are at least as new as the position that the server will acknowledge.
    pub(super) async fn load(
        tx: &mut Tx,
        since: Option<Position>,
        latest: Position,
    ) -> Result<Self> {
        let chain = match since {
            Some(since) => unbroken_chain(tx, since, latest).await?,
            None => None,
        };

        let mut changes = Self {
            position: latest,
            everything: chain.is_none(),
            users: Vec::new(),
            sessions: Vec::new(),
            rules: None,
            tenants: None,
        };
        let mut rules_changed = false;
        let mut tenants_changed = false;

        for row in chain.unwrap_or_default() {
            match ChangeKind::stored(&row.kind) {
                ChangeKind::Users => changes.users.extend(row.user_ids()),
                ChangeKind::Sessions => changes.sessions.extend(row.token_hashes()),
                ChangeKind::Rules => rules_changed = true,
                ChangeKind::Tenants => tenants_changed = true,
                ChangeKind::Everything => changes.everything = true,
            }
        }

        if tenants_changed || changes.everything {
            changes.tenants = Some(load_tenants(tx).await?);
        }
        if rules_changed || changes.everything {
            changes.rules = Some(load_rules(tx).await?);
        }
        Ok(changes)
    }
}

impl ChangeRow {
    fn user_ids(&self) -> impl Iterator<Item = UserId> {
        self.subjects
            .iter()
            .filter_map(|id| Uuid::from_slice(id).ok())
            .map(UserId::from)
    }

    fn token_hashes(&self) -> impl Iterator<Item = TokenHash> {
        self.subjects
            .iter()
            .filter_map(|hash| TokenHash::stored(hash))
    }
}

/// Each change that leads from `since` to `latest`, if they all are there.
async fn unbroken_chain(
    tx: &mut Tx,
    since: Position,
    latest: Position,
) -> Result<Option<Vec<ChangeRow>>> {
    let behind = latest.revision - since.revision;
    if !(1..=MOST_CHANGES).contains(&behind) {
        return Ok(None);
    }

    let rows: Vec<ChangeRow> = changes::table
        .filter(changes::revision.between(since.revision + 1, latest.revision))
        .order(changes::revision)
        .select((changes::previous_stamp, changes::kind, changes::subjects))
        .load(tx.conn())
        .await?;

    let has_gap = rows.len() as i64 != behind;
    if has_gap {
        return Ok(None);
    }

    let is_same_history = rows[0].previous_stamp == Some(since.stamp);
    Ok(is_same_history.then_some(rows))
}
