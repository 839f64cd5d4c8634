//! Storing a new session, within the limit on a user's sessions.

use chrono::Utc;
use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Bool, Bytea, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{
    LoginMethod, Purpose, RecoveryCode, SecretDigest, SessionId, Token, User, UserId,
};
use serde_json::json;
use uuid::Uuid;

use crate::audit::Entry;
use crate::credentials::second_factors::Proof;
use crate::credentials::uses::{CredentialUse, queue_uses};
use crate::db::pool::Tx;
use crate::db::schema::sessions;
use crate::{AuditAction, DatabaseErrorKind, Directory, Result, StoreError};

const MOST_SESSIONS_PER_USER: i64 = 1_000;

pub struct NewSession {
    pub user: User,
    pub token: Token,
    /// Empty unless the login has enrolled a second factor.
    pub recovery_codes: Vec<RecoveryCode>,
}

#[derive(Clone, Copy)]
pub(crate) struct SessionStart {
    pub(super) purpose: Purpose,
    pub(super) method: LoginMethod,
    /// The mark that the sessions of one browser share.
    pub(super) browser: Option<SecretDigest>,
}

impl SessionStart {
    pub(crate) fn at_api(method: LoginMethod) -> Self {
        Self {
            purpose: Purpose::Api,
            method,
            browser: None,
        }
    }
}

pub(crate) struct InsertedSession {
    id: SessionId,
    pub(crate) token: Token,
    proof: Option<Proof>,
    /// How many more the user has.
    others: i64,
}

impl InsertedSession {
    pub(super) fn entry(&self, action: AuditAction, user: &User) -> Entry {
        let mut after = json!({"session": self.id});
        if let Some(proof) = self.proof {
            after["second_factor"] = json!(proof.as_str());
        }

        Entry::about_user(action, user.id, &user.name).after(after)
    }

    pub(super) fn of(self, user: User) -> NewSession {
        NewSession {
            user,
            token: self.token,
            recovery_codes: Vec::new(),
        }
    }
}

impl Directory {
    /// Commits a new session, ending the user's least recently used ones past the limit.
    pub(super) async fn commit_login(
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
}

/// For a caller who holds the user's row, and has looked for their second factor since.
pub(crate) async fn insert_session(
    tx: &mut Tx,
    user: UserId,
    start: SessionStart,
    proof: Option<Proof>,
) -> Result<InsertedSession> {
    let inserted = try_insert_session(tx, user, start, proof).await?;

    inserted.ok_or_else(|| {
        let cause = "a session was to start without its second factor";
        StoreError::database(DatabaseErrorKind::Internal, cause)
    })
}

/// `None` if there is no proof, and the user has a second factor.
pub(super) async fn try_insert_session(
    tx: &mut Tx,
    user: UserId,
    start: SessionStart,
    proof: Option<Proof>,
) -> Result<Option<InsertedSession>> {
    #[derive(QueryableByName)]
    struct Inserted {
        #[diesel(sql_type = BigInt)]
        others: i64,
    }

    let id = SessionId::random();
    let token = Token::generate(start.purpose)?;
    let browser = start.browser.map(|digest| digest.as_bytes().to_vec());

    // A statement does not see the row that it inserts, so the count is of the others.
    let inserted: Option<Inserted> = diesel::sql_query(
        "INSERT INTO ems.sessions (token_hash, id, user_id, created, last_used, kind, login_method,
                                   browser, has_second_factor)
         SELECT $1, $2, $3, $4, $4, $5, $6, $7, $8
         WHERE $8 OR NOT EXISTS (SELECT FROM ems.second_factors WHERE user_id = $3)
         RETURNING (SELECT count(*) FROM ems.sessions other WHERE other.user_id = $3) AS others",
    )
    .bind::<Bytea, _>(token.hash().as_bytes().to_vec())
    .bind::<sql_types::Uuid, _>(id.uuid())
    .bind::<sql_types::Uuid, _>(user.uuid())
    .bind::<Timestamptz, _>(Utc::now())
    .bind::<Text, _>(start.purpose.as_str())
    .bind::<Text, _>(start.method.as_str())
    .bind::<Nullable<Bytea>, _>(browser)
    .bind::<Bool, _>(proof.is_some())
    .get_result(tx.conn())
    .await
    .optional()?;

    Ok(inserted.map(|Inserted { others }| InsertedSession {
        id,
        token,
        proof,
        others,
    }))
}
