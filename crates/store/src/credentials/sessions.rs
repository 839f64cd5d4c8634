//! Starting, finding and ending sessions.

use std::sync::Arc;

use chrono::Utc;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{Array, Bytea, Double, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{
    Name, PasswordHash, Purpose, Session, SessionId, SessionLimits, TenantId, Time, Token,
    TokenHash, User, UserId,
};
use serde_json::json;
use uuid::Uuid;

use crate::audit::Entry;
use crate::db::pool::Tx;
use crate::db::rows::{UserRow, names};
use crate::db::schema::{sessions, users};
use crate::{AuditAction, Directory, Result, Store, StoreError, UserWithHash};

const MOST_SESSIONS_PER_USER: i64 = 1_000;

/// A stored session of an enabled user. Whether it has expired is the caller's to judge.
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

impl Store {
    /// One statement, so that each session is seen together with its user and groups as of one moment.
    pub async fn find_sessions(&self, tokens: &[TokenHash]) -> Result<Vec<StoredSession>> {
        let groups = sql::<Array<Text>>(
            "ARRAY(SELECT g.name FROM ems.memberships m JOIN ems.groups g ON g.id = m.group_id \
             WHERE m.user_id = ems.users.id ORDER BY g.name_key)",
        );
        // Each user comes once, however many of their sessions are asked for: a record can be large.
        let sessions = (
            sql::<Array<Bytea>>("array_agg(ems.sessions.token_hash)"),
            sql::<Array<diesel::sql_types::Uuid>>("array_agg(ems.sessions.id)"),
            sql::<Array<Timestamptz>>("array_agg(ems.sessions.created)"),
            sql::<Array<Timestamptz>>("array_agg(ems.sessions.last_used)"),
        );
        let query = (sessions::table.inner_join(users::table))
            .filter(
                sessions::token_hash
                    .eq_any(tokens.iter().map(TokenHash::as_bytes).collect::<Vec<_>>()),
            )
            .filter(users::disabled.eq(false))
            .group_by(users::id)
            .select((sessions, users::tenant_id, UserRow::as_select(), groups));
        type Sessions = (Vec<Vec<u8>>, Vec<Uuid>, Vec<Time>, Vec<Time>);
        let mut tx = self.begin().await?;
        let rows: Vec<(Sessions, Uuid, UserRow, Vec<String>)> = query.load(tx.conn()).await?;

        let mut live = Vec::new();
        for ((tokens, ids, created, last_used), tenant, user, groups) in rows {
            let owner = Arc::new(SessionOwner {
                tenant: tenant.into(),
                user: user.into(),
                groups: names(groups),
            });
            for (((token, id), created), last_used) in
                tokens.iter().zip(ids).zip(created).zip(last_used)
            {
                let Some(token) = TokenHash::stored(token) else {
                    continue;
                };
                live.push(StoredSession {
                    token,
                    id: id.into(),
                    created,
                    last_used,
                    owner: owner.clone(),
                });
            }
        }
        tx.finish(live).await
    }

    /// Records when sessions were last used. A row that is being changed is skipped, so this never waits.
    /// So is one that had idled out by then, which a late write must not bring back.
    pub async fn touch_sessions(
        &self,
        uses: &[(TokenHash, Time)],
        limits: SessionLimits,
    ) -> Result<()> {
        let mut tx = self.begin().await?;
        tx.waive_durability().await?;
        diesel::sql_query("UPDATE ems.sessions SET last_used = used.at FROM (
                 SELECT token_hash, at FROM unnest($1, $2) AS used (token_hash, at) JOIN ems.sessions USING (token_hash)
                 WHERE last_used < at AND ($3::float8 IS NULL OR extract(epoch FROM at - last_used) <= $3)
                 FOR NO KEY UPDATE OF sessions SKIP LOCKED
             ) AS used WHERE sessions.token_hash = used.token_hash",
        )
        .bind::<Array<Bytea>, _>(uses.iter().map(|(token, _)| token.as_bytes()).collect::<Vec<_>>())
        .bind::<Array<Timestamptz>, _>(uses.iter().map(|(_, at)| *at).collect::<Vec<_>>())
.bind::<Nullable<Double>, _>(limits.idle_timeout.map(|idle| idle.as_secs_f64()))
        .execute(tx.conn())
        .await?;
        tx.commit().await
    }
}

impl Directory {
    /// Starts a session for a login whose password was checked while no lock was held. So it returns `None`
    /// unless the user is still enabled and the hash in `checked` is still theirs. `rehashed` replaces that hash.
    pub async fn log_in(
        &self,
        checked: &UserWithHash,
        rehashed: Option<&PasswordHash>,
        purpose: Purpose,
    ) -> Result<Option<(User, Token)>> {
        let mut tx = self.store.begin().await?;
        let (user, hash) = match self.lock_user(&mut tx, checked.user.id).await {
            Err(StoreError::NotFound(_)) => return Ok(None),
            locked => locked?,
        };
        if user.disabled || hash.as_deref() != checked.hash.as_ref().map(PasswordHash::expose) {
            return Ok(None);
        }
        if let Some(rehashed) = rehashed {
            let row = users::table.find(user.id.uuid());
            diesel::update(row)
                .set(users::password_hash.eq(rehashed.expose()))
                .execute(tx.conn())
                .await?;
            if hash.is_none() {
                let entry = Entry::about_user(AuditAction::UserPassword, user.id, &user.name)
                    .after(json!({"moved_from_old_server": true}));
                self.actor
                    .as_user(&user)
                    .record(&mut tx, Some(self.tenant), vec![entry])
                    .await?;
            }
        }
        let (session, token) = insert_session(&mut tx, user.id, purpose).await?;
        let entry = Entry::about_user(AuditAction::LoginSuccess, user.id, &user.name)
            .after(json!({"session": session}));
        self.actor
            .as_user(&user)
            .record(&mut tx, Some(self.tenant), vec![entry])
            .await?;
        self.commit_login(tx, &user)
            .await
            .map(|()| Some((user, token)))
    }

    /// Starts a session with no password, or returns `None` if there is no such user or they are disabled.
    pub async fn start_session_for(&self, name: &Name) -> Result<Option<(User, Token)>> {
        let Some(found) = self.user_named(name).await? else {
            return Ok(None);
        };
        let mut tx = self.store.begin().await?;
        let (user, _) = self.lock_user(&mut tx, found.id).await?;
        if user.disabled {
            return Ok(None);
        }
        let (session, token) = insert_session(&mut tx, user.id, Purpose::Api).await?;
        self.audit(
            &mut tx,
            Entry::about_user(AuditAction::SessionCreate, user.id, &user.name)
                .after(json!({"session": session})),
        )
        .await?;
        self.commit_login(tx, &user)
            .await
            .map(|()| Some((user, token)))
    }

    /// Commits a new session, ending the user's least recently used ones past the limit.
    async fn commit_login(&self, mut tx: Tx, user: &User) -> Result<()> {
        let own = sessions::table
            .filter(sessions::user_id.eq(user.id.uuid()))
            .order(sessions::last_used.desc());
        let surplus: Vec<Uuid> = own
            .offset(MOST_SESSIONS_PER_USER)
            .select(sessions::id)
            .load(tx.conn())
            .await?;
        if surplus.is_empty() {
            return tx.commit().await;
        }
        let entry = Entry::about_user(AuditAction::SessionLogout, user.id, &user.name)
            .before(json!({"least_recently_used": surplus}));
        diesel::delete(sessions::table.filter(sessions::id.eq_any(surplus)))
            .execute(tx.conn())
            .await?;
        self.actor
            .as_user(user)
            .record(&mut tx, Some(self.tenant), vec![entry])
            .await?;
        self.store.publish(tx).await
    }

    /// The sessions that have not expired, most recently used first.
    pub async fn sessions(
        &self,
        user: Option<UserId>,
        limits: SessionLimits,
    ) -> Result<Vec<Session>> {
        let (created_after, used_after) = limits.cutoffs(Utc::now());
        let mut query = (sessions::table.inner_join(users::table))
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(
                sessions::created
                    .gt(created_after)
                    .and(sessions::last_used.gt(used_after)),
            )
            .order(sessions::last_used.desc())
            .select((
                sessions::id,
                users::id,
                users::name,
                sessions::created,
                sessions::last_used,
            ))
            .into_boxed();
        if let Some(user) = user {
            query = query.filter(users::id.eq(user.uuid()));
        }
        let mut tx = self.store.begin_bulk().await?;
        let rows: Vec<(Uuid, Uuid, String, Time, Time)> = query.load(tx.conn()).await?;
        let session =
            |(id, user, name, created, last_used): (Uuid, Uuid, String, Time, Time)| Session {
                id: id.into(),
                user: user.into(),
                username: Name::stored(&name),
                created,
                last_used,
            };
        tx.finish(rows.into_iter().map(session).collect()).await
    }

    /// Ends one session, and returns whose it was, or `None` if it was gone already.
    pub async fn revoke_session(&self, id: SessionId) -> Result<Option<Name>> {
        self.end_session(AuditAction::SessionRevoke, id).await
    }

    pub async fn log_out(&self, id: SessionId) -> Result<()> {
        self.end_session(AuditAction::SessionLogout, id)
            .await
            .map(drop)
    }

    async fn end_session(&self, action: AuditAction, id: SessionId) -> Result<Option<Name>> {
        let mut tx = self.store.begin().await?;
        let owner = sessions::table
            .inner_join(users::table)
            .filter(sessions::id.eq(id.uuid()));
        let owner = owner
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select((users::id, users::name));
        let owner: Option<(Uuid, String)> = owner.first(tx.conn()).await.optional()?;
        let owner = owner.map(|(user, name)| (UserId::from(user), Name::stored(&name)));
        if let Some((user, name)) = &owner
            && diesel::delete(sessions::table.filter(sessions::id.eq(id.uuid())))
                .execute(tx.conn())
                .await?
                > 0
        {
            self.audit(
                &mut tx,
                Entry::about_user(action, *user, name).before(json!({"session": id})),
            )
            .await?;
        }
        self.store
            .publish(tx)
            .await
            .map(|()| owner.map(|(_, name)| name))
    }

    /// Ends all of a user's sessions, and returns how many there were.
    pub async fn revoke_sessions(&self, user: UserId) -> Result<usize> {
        let mut tx = self.store.begin().await?;
        let (user, _) = self.lock_user(&mut tx, user).await?;
        let ended = end_sessions(&mut tx, user.id, None).await?;
        if ended > 0 {
            let entry = Entry::about_user(AuditAction::SessionRevoke, user.id, &user.name);
            self.audit(&mut tx, entry.after(json!({"sessions_ended": ended})))
                .await?;
        }
        self.store.publish(tx).await.map(|()| ended)
    }
}

pub(crate) async fn insert_session(
    tx: &mut Tx,
    user: UserId,
    purpose: Purpose,
) -> Result<(SessionId, Token)> {
    let (id, token, now) = (SessionId::random(), Token::generate(purpose)?, Utc::now());
    let row = (
        sessions::token_hash.eq(token.hash().as_bytes().to_vec()),
        sessions::id.eq(id.uuid()),
        sessions::user_id.eq(user.uuid()),
        sessions::created.eq(now),
        sessions::last_used.eq(now),
    );
    diesel::insert_into(sessions::table)
        .values(row)
        .execute(tx.conn())
        .await?;
    Ok((id, token))
}

/// The caller holds the user's row, so no login can slip a session in behind this.
pub(crate) async fn end_sessions(
    tx: &mut Tx,
    user: UserId,
    except: Option<SessionId>,
) -> Result<usize> {
    let others = sessions::id
        .nullable()
        .is_distinct_from(except.map(SessionId::uuid));
    Ok(diesel::delete(
        sessions::table
            .filter(sessions::user_id.eq(user.uuid()))
            .filter(others),
    )
    .execute(tx.conn())
    .await?)
}
