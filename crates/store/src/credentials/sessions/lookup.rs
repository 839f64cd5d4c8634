//! What a server's cache asks of the sessions.

use std::sync::Arc;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{Array, Bytea, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, SessionId, TenantId, Time, TokenHash, User};
use uuid::Uuid;

use crate::db::pool::{Timeouts, Tx};
use crate::db::rows::{UserRow, names};
use crate::db::schema::{sessions, users};
use crate::db::session::connection_lost;
use crate::{Position, Result, Store};

const GROUPS_OF_USER: &str = "ARRAY(
    SELECT g.name FROM ems.memberships m JOIN ems.groups g ON g.id = m.group_id
    WHERE m.user_id = ems.users.id ORDER BY g.name_key)";

/// A session of an enabled user. Whether it has expired is the caller's to judge.
pub struct StoredSession {
    pub token: TokenHash,
    pub id: SessionId,
    pub created: Time,
    pub last_used: Time,
    pub owner: Arc<SessionOwner>,
}

pub struct SessionOwner {
    pub tenant: TenantId,
    pub user: User,
    pub groups: Vec<Name>,
}

/// A user, with those of their sessions that were asked for. The four arrays run in parallel.
#[derive(Queryable)]
struct OwnerRow {
    tokens: Vec<Vec<u8>>,
    ids: Vec<Uuid>,
    created: Vec<Time>,
    last_used: Vec<Time>,
    tenant: Uuid,
    user: UserRow,
    groups: Vec<String>,
}

impl OwnerRow {
    fn add_sessions_to(self, found: &mut Vec<StoredSession>) {
        let owner = Arc::new(SessionOwner {
            tenant: self.tenant.into(),
            user: self.user.into(),
            groups: names(self.groups),
        });

        let keys = self.tokens.iter().zip(self.ids);
        let times = self.created.into_iter().zip(self.last_used);

        for ((token, id), (created, last_used)) in keys.zip(times) {
            let Some(token) = TokenHash::stored(token) else {
                continue;
            };

            found.push(StoredSession {
                token,
                id: id.into(),
                created,
                last_used,
                owner: owner.clone(),
            });
        }
    }
}

impl Store {
    /// One round trip. It fails if the database is behind `applied`, since what it says might then
    /// have been revoked already.
    pub async fn find_sessions(
        &self,
        tokens: &[TokenHash],
        applied: Option<Position>,
    ) -> Result<Vec<StoredSession>> {
        let find = |mut tx: Tx| async move {
            if let Some(applied) = applied {
                queue_position_check(&mut tx, applied);
            }

            let found = load(&mut tx, tokens).await?;
            tx.end_reading();
            Ok(found)
        };
        self.pool.run(Timeouts::QUICK, find).await
    }
}

fn queue_position_check(tx: &mut Tx, applied: Position) {
    tx.queue_text(Position::QUERY.to_owned(), move |answer| {
        if Position::read(&answer, 0)?.lacks(applied) {
            return Err(connection_lost(
                "it lacks changes that this server has seen",
            ));
        }
        Ok(())
    });
}

/// One statement, so that each session is seen with its user and groups as of one moment.
async fn load(tx: &mut Tx, tokens: &[TokenHash]) -> Result<Vec<StoredSession>> {
    let hashes: Vec<_> = tokens.iter().map(TokenHash::as_bytes).collect();

    // Each user comes once, however many of their sessions are asked for: a record can be
    // large.
    let query = sessions::table
        .inner_join(users::table)
        .filter(sessions::token_hash.eq_any(hashes))
        .filter(users::disabled.eq(false))
        .group_by(users::id)
        .select((
            sql::<Array<Bytea>>("array_agg(ems.sessions.token_hash)"),
            sql::<Array<diesel::sql_types::Uuid>>("array_agg(ems.sessions.id)"),
            sql::<Array<Timestamptz>>("array_agg(ems.sessions.created)"),
            sql::<Array<Timestamptz>>("array_agg(ems.sessions.last_used)"),
            users::tenant_id,
            UserRow::as_select(),
            sql::<Array<Text>>(GROUPS_OF_USER),
        ));

    let owners: Vec<OwnerRow> = query.load(tx.conn()).await?;

    let mut found = Vec::new();
    for owner in owners {
        owner.add_sessions_to(&mut found);
    }
    Ok(found)
}
