//! Listing and ending sessions.

mod browser;
mod login;
mod start;

use chrono::Utc;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, Session, SessionId, SessionLimits, Time, UserId};
use serde_json::json;
use uuid::Uuid;

pub use self::browser::BrowserSessions;
pub use self::login::{AcceptedLogin, LoginOutcome, PromptAnswer, SecondStep};
pub use self::start::NewSession;
pub(crate) use self::start::{SessionStart, insert_session};
use crate::audit::Entry;
use crate::db::pool::Tx;
use crate::db::schema::{sessions, users};
use crate::{AuditAction, Directory, Result};

#[derive(Queryable)]
struct SessionRow {
    id: Uuid,
    user: Uuid,
    username: String,
    kind: Option<String>,
    login_method: Option<String>,
    has_second_factor: bool,
    created: Time,
    last_used: Time,
}

impl From<SessionRow> for Session {
    fn from(row: SessionRow) -> Self {
        Self {
            id: row.id.into(),
            user: row.user.into(),
            username: Name::stored(&row.username),
            kind: row.kind,
            login_method: row.login_method,
            has_second_factor: row.has_second_factor,
            created: row.created,
            last_used: row.last_used,
        }
    }
}

impl Directory {
    /// The sessions that have not expired, most recently used first.
    pub async fn sessions(
        &self,
        user: Option<UserId>,
        limits: SessionLimits,
    ) -> Result<Vec<Session>> {
        let (created_after, used_after) = limits.cutoffs(Utc::now());

        let mut query = sessions::table
            .inner_join(users::table)
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(sessions::created.gt(created_after))
            .filter(sessions::last_used.gt(used_after))
            .order(sessions::last_used.desc())
            .select((
                sessions::id,
                users::id,
                users::name,
                sessions::kind,
                sessions::login_method,
                sessions::has_second_factor,
                sessions::created,
                sessions::last_used,
            ))
            .into_boxed();
        if let Some(user) = user {
            query = query.filter(users::id.eq(user.uuid()));
        }

        let mut tx = self.store.begin_bulk().await?;
        let rows: Vec<SessionRow> = query.load(tx.conn()).await?;

        let sessions = rows.into_iter().map(Session::from).collect();
        tx.finish(sessions).await
    }

    /// Ends one session, and returns whose it was, or `None` if it was gone already.
    pub async fn revoke_session(&self, id: SessionId) -> Result<Option<Name>> {
        self.end_session(AuditAction::SessionRevoke, id).await
    }

    pub async fn log_out(&self, id: SessionId) -> Result<()> {
        self.end_session(AuditAction::SessionLogout, id).await?;
        Ok(())
    }

    async fn end_session(&self, action: AuditAction, id: SessionId) -> Result<Option<Name>> {
        let mut tx = self.store.begin().await?;
        let owner = self.owner_of(&mut tx, id).await?;

        if let Some((user, name)) = &owner {
            let row = sessions::table.filter(sessions::id.eq(id.uuid()));
            let deleted = diesel::delete(row).execute(tx.conn()).await?;

            // Of two who end a session at once, only one is recorded.
            if deleted > 0 {
                let entry = Entry::about_user(action, *user, name).before(json!({"session": id}));
                self.audit(&mut tx, entry).await?;
            }
        }

        // Also if it was gone: whoever ended it may still be waiting for the servers.
        self.store.publish(tx).await?;
        Ok(owner.map(|(_, name)| name))
    }

    async fn owner_of(&self, tx: &mut Tx, id: SessionId) -> Result<Option<(UserId, Name)>> {
        let owner: Option<(Uuid, String)> = sessions::table
            .inner_join(users::table)
            .filter(sessions::id.eq(id.uuid()))
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select((users::id, users::name))
            .first(tx.conn())
            .await
            .optional()?;

        Ok(owner.map(|(user, name)| (user.into(), Name::stored(&name))))
    }

    /// Ends all of a user's sessions, and returns how many there were.
    pub async fn revoke_sessions(&self, user: UserId) -> Result<usize> {
        self.revoke_sessions_except(user, None).await
    }

    pub async fn revoke_sessions_except(
        &self,
        user: UserId,
        spared: Option<SessionId>,
    ) -> Result<usize> {
        let mut tx = self.store.begin().await?;
        let (user, _) = self.lock_user(&mut tx, user).await?;

        let ended = self
            .revoke_sessions_in(&mut tx, user.id, &user.name, spared, None)
            .await?;

        self.store.publish(tx).await?;
        Ok(ended)
    }

    /// As [`end_sessions`], with an audit entry if there were any.
    pub(crate) async fn revoke_sessions_in(
        &self,
        tx: &mut Tx,
        user: UserId,
        name: &Name,
        spared: Option<SessionId>,
        cause: Option<&str>,
    ) -> Result<usize> {
        let ended = end_sessions(tx, user, spared).await?;
        if ended == 0 {
            return Ok(0);
        }

        let mut after = json!({"sessions_ended": ended});
        if let Some(cause) = cause {
            after["cause"] = json!(cause);
        }

        let entry = Entry::about_user(AuditAction::SessionRevoke, user, name).after(after);
        self.audit(tx, entry).await?;
        Ok(ended)
    }
}

/// The caller holds the user's row, so no login can slip a session in behind this.
pub(crate) async fn end_sessions(
    tx: &mut Tx,
    user: UserId,
    except: Option<SessionId>,
) -> Result<usize> {
    let spared = except.map(SessionId::uuid);
    let doomed = sessions::table
        .filter(sessions::user_id.eq(user.uuid()))
        .filter(sessions::id.nullable().is_distinct_from(spared));

    Ok(diesel::delete(doomed).execute(tx.conn()).await?)
}
