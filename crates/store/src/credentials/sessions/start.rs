//! Starting a session.

use chrono::Utc;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{self, BigInt};
use diesel_async::RunQueryDsl;
use ems_domain::{
    LoginMethod, Name, PasswordHash, Purpose, SecretDigest, SessionId, Token, User, UserId,
};
use serde_json::json;
use uuid::Uuid;

use crate::audit::Entry;
use crate::credentials::uses::{CredentialUse, queue_uses};
use crate::db::pool::Tx;
use crate::db::schema::{sessions, users};
use crate::{AuditAction, Directory, PendingLogin, Result, StoreError, UserWithHash};

const MOST_SESSIONS_PER_USER: i64 = 1_000;

/// A login whose password was right.
pub struct AcceptedLogin<'a> {
    pub attempt: PendingLogin,
    pub checked: &'a UserWithHash,
    /// Replaces the hash in `checked`.
    pub new_hash: Option<&'a PasswordHash>,
    pub purpose: Purpose,
    pub method: LoginMethod,
    /// The mark that the sessions of one browser share.
    pub browser: Option<SecretDigest>,
    /// Of this user's sessions, and not written yet. They decide which one ends past the limit.
    pub recent_uses: &'a [CredentialUse],
}

pub(crate) struct InsertedSession {
    id: SessionId,
    pub(crate) token: Token,
    /// How many more the user has.
    others: i64,
}

impl Directory {
    /// Starts a session for a login whose password was checked while no lock was held. So it
    /// returns `None` unless the user is still enabled and the hash in `checked` is still theirs.
    /// Otherwise it ends the attempt too.
    pub async fn log_in(&self, login: AcceptedLogin<'_>) -> Result<Option<(User, Token)>> {
        let checked = login.checked;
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

        if let Some(new_hash) = login.new_hash {
            store_hash(&mut tx, user.id, new_hash).await?;

            if stored_hash.is_none() {
                let entry = Entry::about_user(AuditAction::UserPassword, user.id, &user.name)
                    .after(json!({"moved_from_old_server": true}));
                self.audit_as(&mut tx, &user, entry);
            }
        }

        self.queue_end_of_attempt(&mut tx, Some(login.attempt), Some(user.id));

        let session =
            insert_session(&mut tx, user.id, login.purpose, login.method, login.browser).await?;
        let entry = Entry::about_user(AuditAction::LoginSuccess, user.id, &user.name)
            .after(json!({"session": session.id}));
        self.audit_as(&mut tx, &user, entry);

        self.commit_login(tx, &user, &session, login.recent_uses)
            .await?;
        Ok(Some((user, session.token)))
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

        let session = insert_session(
            &mut tx,
            user.id,
            Purpose::Api,
            LoginMethod::MasterSecret,
            None,
        )
        .await?;
        let entry = Entry::about_user(AuditAction::SessionCreate, user.id, &user.name)
            .after(json!({"session": session.id}));
        self.audit(&mut tx, entry).await?;

        self.commit_login(tx, &user, &session, &[]).await?;
        Ok(Some((user, session.token)))
    }

    /// Commits a new session, ending the user's least recently used ones past the limit.
    async fn commit_login(
        &self,
        mut tx: Tx,
        user: &User,
        session: &InsertedSession,
        recent_uses: &[CredentialUse],
    ) -> Result<()> {
        // Nothing is taken away, so there is no server to wait for.
        if session.others < MOST_SESSIONS_PER_USER {
            return tx.commit().await;
        }

        queue_uses(&mut tx, recent_uses);
        let surplus: Vec<Uuid> = sessions::table
            .filter(sessions::user_id.eq(user.id.uuid()))
            .order(sessions::last_used.desc())
            .offset(MOST_SESSIONS_PER_USER)
            .select(sessions::id)
            .load(tx.conn())
            .await?;

        // Others may have ended meanwhile.
        if surplus.is_empty() {
            return tx.commit().await;
        }

        let entry = Entry::about_user(AuditAction::SessionLogout, user.id, &user.name)
            .before(json!({"least_recently_used": surplus}));

        let doomed = sessions::table.filter(sessions::id.eq_any(surplus));
        diesel::delete(doomed).execute(tx.conn()).await?;
        self.audit_as(&mut tx, user, entry);

        self.store.publish(tx).await
    }

    /// The request was anonymous, but by now it is known whose it is.
    fn audit_as(&self, tx: &mut Tx, user: &User, entry: Entry) {
        let actor = self.actor.as_user(user);
        actor.queue_record(tx, Some(self.tenant), vec![entry]);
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
    browser: Option<SecretDigest>,
) -> Result<InsertedSession> {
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
        sessions::browser.eq(browser.map(|digest| digest.as_bytes().to_vec())),
    );

    // A statement does not see the row that it inserts.
    let count = sql::<BigInt>("(SELECT count(*) FROM ems.sessions other WHERE other.user_id = ")
        .bind::<sql_types::Uuid, _>(user.uuid())
        .sql(")");
    let others = diesel::insert_into(sessions::table)
        .values(row)
        .returning(count)
        .get_result(tx.conn())
        .await?;

    Ok(InsertedSession { id, token, others })
}
