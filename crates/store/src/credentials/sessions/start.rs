//! Starting a session.

use chrono::Utc;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{LoginMethod, Name, PasswordHash, Purpose, SessionId, Token, User, UserId};
use serde_json::json;
use uuid::Uuid;

use crate::audit::Entry;
use crate::db::pool::Tx;
use crate::db::schema::{sessions, users};
use crate::{AuditAction, Directory, Result, StoreError, UserWithHash};

const MOST_SESSIONS_PER_USER: i64 = 1_000;

impl Directory {
    /// Starts a session for a login whose password was checked while no lock was held. So it
    /// returns `None` unless the user is still enabled and the hash in `checked` is still theirs.
    /// `new_hash` replaces that hash.
    pub async fn log_in(
        &self,
        checked: &UserWithHash,
        new_hash: Option<&PasswordHash>,
        purpose: Purpose,
        method: LoginMethod,
    ) -> Result<Option<(User, Token)>> {
        let mut tx = self.store.begin().await?;

        // Held to the commit. A revocation either came before and is seen here, or comes after
        // and finds the new session.
        let (user, stored_hash) = match self.lock_user(&mut tx, checked.user.id).await {
            Err(StoreError::NotFound(_)) => return Ok(None),
            locked => locked?,
        };

        let checked_hash = checked.hash.as_ref().map(PasswordHash::expose);
        if user.disabled || stored_hash.as_deref() != checked_hash {
            return Ok(None);
        }

        if let Some(new_hash) = new_hash {
            store_hash(&mut tx, user.id, new_hash).await?;

            if stored_hash.is_none() {
                let entry = Entry::about_user(AuditAction::UserPassword, user.id, &user.name)
                    .after(json!({"moved_from_old_server": true}));
                self.audit_as(&mut tx, &user, entry).await?;
            }
        }

        let (session, token) = insert_session(&mut tx, user.id, purpose, method).await?;
        let entry = Entry::about_user(AuditAction::LoginSuccess, user.id, &user.name)
            .after(json!({"session": session}));
        self.audit_as(&mut tx, &user, entry).await?;

        self.commit_login(tx, &user).await?;
        Ok(Some((user, token)))
    }

    /// Starts a session with no password, for a caller with the MasterSecret. Returns `None` if
    /// there is no such user or they are disabled.
    pub async fn start_session_for(&self, name: &Name) -> Result<Option<(User, Token)>> {
        let Some(found) = self.user_named(name).await? else {
            return Ok(None);
        };

        let mut tx = self.store.begin().await?;
        let (user, _) = self.lock_user(&mut tx, found.id).await?;
        if user.disabled {
            return Ok(None);
        }

        let (session, token) =
            insert_session(&mut tx, user.id, Purpose::Api, LoginMethod::MasterSecret).await?;
        let entry = Entry::about_user(AuditAction::SessionCreate, user.id, &user.name)
            .after(json!({"session": session}));
        self.audit(&mut tx, entry).await?;

        self.commit_login(tx, &user).await?;
        Ok(Some((user, token)))
    }

    /// Commits a new session, ending the user's least recently used ones past the limit.
    async fn commit_login(&self, mut tx: Tx, user: &User) -> Result<()> {
        let surplus: Vec<Uuid> = sessions::table
            .filter(sessions::user_id.eq(user.id.uuid()))
            .order(sessions::last_used.desc())
            .offset(MOST_SESSIONS_PER_USER)
            .select(sessions::id)
            .load(tx.conn())
            .await?;

        // Nothing is taken away, so there is no server to wait for.
        if surplus.is_empty() {
            return tx.commit().await;
        }

        let entry = Entry::about_user(AuditAction::SessionLogout, user.id, &user.name)
            .before(json!({"least_recently_used": surplus}));

        let doomed = sessions::table.filter(sessions::id.eq_any(surplus));
        diesel::delete(doomed).execute(tx.conn()).await?;
        self.audit_as(&mut tx, user, entry).await?;

        self.store.publish(tx).await
    }

    /// The request was anonymous, but by now it is known whose it is.
    async fn audit_as(&self, tx: &mut Tx, user: &User, entry: Entry) -> Result<()> {
        let actor = self.actor.as_user(user);
        actor.record(tx, Some(self.tenant), vec![entry]).await
    }
}

async fn store_hash(tx: &mut Tx, user: UserId, hash: &PasswordHash) -> Result<()> {
    diesel::update(users::table.find(user.uuid()))
        .set(users::password_hash.eq(hash.expose()))
        .execute(tx.conn())
        .await?;
    Ok(())
}

pub(crate) async fn insert_session(
    tx: &mut Tx,
    user: UserId,
    purpose: Purpose,
    method: LoginMethod,
) -> Result<(SessionId, Token)> {
    let id = SessionId::random();
    let token = Token::generate(purpose)?;
    let now = Utc::now();

    let row = (
        sessions::token_hash.eq(token.hash().as_bytes().to_vec()),
        sessions::id.eq(id.uuid()),
        sessions::user_id.eq(user.uuid()),
        sessions::created.eq(now),
        sessions::last_used.eq(now),
        sessions::kind.eq(purpose.as_str()),
        sessions::login_method.eq(method.as_str()),
    );
    diesel::insert_into(sessions::table)
        .values(row)
        .execute(tx.conn())
        .await?;

    Ok((id, token))
}
