//! What a server's cache asks of the sessions, and what it writes back.

use std::sync::Arc;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{Array, Bytea, Double, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, SessionId, SessionLimits, TenantId, Time, TokenHash, User};
use uuid::Uuid;

use crate::db::rows::{UserRow, names};
use crate::db::schema::{sessions, users};
use crate::{Result, Store};

const GROUPS_OF_USER: &str = "ARRAY(
    SELECT g.name FROM ems.memberships m JOIN ems.groups g ON g.id = m.group_id
    WHERE m.user_id = ems.users.id ORDER BY g.name_key)";

/// A row that is being changed is skipped, so this never waits. So is one that had idled out by
/// the time of the use, which a late write must not bring back.
const TOUCH: &str = "
    UPDATE ems.sessions SET last_used = used.at FROM (
        SELECT token_hash, at
        FROM unnest($1, $2) AS used (token_hash, at) JOIN ems.sessions USING (token_hash)
        WHERE last_used < at AND ($3::float8 IS NULL OR extract(epoch FROM at - last_used) <= $3)
        FOR NO KEY UPDATE OF sessions SKIP LOCKED
    ) AS used WHERE sessions.token_hash = used.token_hash";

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
    /// One statement, so that each session is seen with its user and groups as of one moment.
    pub async fn find_sessions(&self, tokens: &[TokenHash]) -> Result<Vec<StoredSession>> {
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

        let mut tx = self.begin().await?;
        let owners: Vec<OwnerRow> = query.load(tx.conn()).await?;

        let mut found = Vec::new();
        for owner in owners {
            owner.add_sessions_to(&mut found);
        }
        tx.finish(found).await
    }

    /// Records when sessions were last used.
    pub async fn touch_sessions(
        &self,
        uses: &[(TokenHash, Time)],
        limits: SessionLimits,
    ) -> Result<()> {
        let tokens: Vec<_> = uses.iter().map(|(token, _)| token.as_bytes()).collect();
        let times: Vec<_> = uses.iter().map(|(_, at)| *at).collect();
        let idle_seconds = limits.idle_timeout.map(|idle| idle.as_secs_f64());

        let mut tx = self.begin().await?;

        // Losing a use in a crash only ends its session sooner.
        tx.waive_durability().await?;

        diesel::sql_query(TOUCH)
            .bind::<Array<Bytea>, _>(tokens)
            .bind::<Array<Timestamptz>, _>(times)
            .bind::<Nullable<Double>, _>(idle_seconds)
            .execute(tx.conn())
            .await?;

        tx.commit().await
    }
}
