//! Tying a user to an account, and untying them. Either way, nothing that they had logged in with
//! goes on.

use diesel::prelude::*;
use diesel::result::{DatabaseErrorKind, Error as DieselError};
use diesel_async::RunQueryDsl;
use ems_domain::{User, UserId};
use ems_policy::DeclaredSource;
use serde_json::{Value, json};

use crate::audit::Entry;
use crate::credentials::second_factors::queue_end_of_prompts;
use crate::db::pool::Tx;
use crate::db::schema::{password_links, ties, users};
use crate::db::ties::{Tie, tie_of, ties_to};
use crate::directory::now;
use crate::{AuditAction, Directory, Result, StoreError};

/// What a user has lost with a tie, or for one.
pub struct Detached {
    pub sessions: usize,
    pub tokens: usize,
}

impl Directory {
    /// It replaces any tie that they have. Returns `None` if they have this one already.
    pub async fn attach(
        &self,
        user: UserId,
        source: &DeclaredSource,
        id: &str,
    ) -> Result<Option<Detached>> {
        let attach = async |tx: &mut Tx| {
            let (user, _) = self.lock_user(tx, user).await?;

            match ties_to(tx, self.tenant, source, vec![id]).await?.pop() {
                Some(tie) if tie.user == user.id => return Ok(None),
                Some(tie) => return Err(already_tied(&tie)),
                None => {}
            }

            let earlier = self.untie(tx, &user).await?;
            let ended = self.end_credentials(tx, &user).await?;
            take_local_rights(tx, &user);
            insert_tie(tx, self, &user, source, id).await?;

            // Those groups must still go if the new source does not give them.
            if let Some(earlier) = earlier {
                let row = ties::table.find(user.id.uuid());
                let carried = (
                    ties::given_groups.eq(earlier.state.given_groups),
                    ties::disabled_by_source.eq(earlier.state.disabled_by_source),
                );
                tx.queue(diesel::update(row).set(carried));
            }
            Ok(Some(ended))
        };

        self.store.change_and_publish(attach).await
    }

    /// Returns `None` if they are local already.
    pub async fn detach(&self, user: UserId) -> Result<Option<(Tie, Detached)>> {
        let detach = async |tx: &mut Tx| {
            let (user, _) = self.lock_user(tx, user).await?;
            let Some(tie) = self.untie(tx, &user).await? else {
                return Ok(None);
            };

            Ok(Some((tie, self.end_credentials(tx, &user).await?)))
        };

        self.store.change_and_publish(detach).await
    }

    async fn untie(&self, tx: &mut Tx, user: &User) -> Result<Option<Tie>> {
        let Some(tie) = tie_of(tx, user.id).await? else {
            return Ok(None);
        };
        tx.queue(diesel::delete(ties::table.find(user.id.uuid())));

        let entry = Entry::about_user(AuditAction::UserDetach, user.id, &user.name)
            .before(shown(&tie.source, &tie.external_id));
        self.audit(tx, entry).await?;
        Ok(Some(tie))
    }

    async fn end_credentials(&self, tx: &mut Tx, user: &User) -> Result<Detached> {
        queue_end_of_prompts(tx, user.id);
        tx.queue(diesel::delete(password_links::table.find(user.id.uuid())));

        let sessions = self
            .revoke_sessions_in(tx, user.id, &user.name, None, None)
            .await?;
        let tokens = self.revoke_all_tokens(tx, user).await?;
        Ok(Detached { sessions, tokens })
    }
}

/// Their password, and what they may do for having signed up.
fn take_local_rights(tx: &mut Tx, user: &User) {
    let changes = (
        users::password_hash.eq(None::<String>),
        users::creator.eq(UserId::SYSTEM.uuid()),
        users::updated.eq(now()),
    );
    tx.queue(diesel::update(users::table.find(user.id.uuid())).set(changes));
}

pub(super) async fn insert_tie(
    tx: &mut Tx,
    directory: &Directory,
    user: &User,
    source: &DeclaredSource,
    id: &str,
) -> Result<()> {
    let row = (
        ties::user_id.eq(user.id.uuid()),
        ties::tenant_id.eq(directory.tenant.uuid()),
        ties::source.eq(&source.name),
        ties::issuer.eq(&source.issuer),
        ties::external_id.eq(id),
    );

    let inserted = diesel::insert_into(ties::table)
        .values(row)
        .execute(tx.conn());
    inserted.await.map_err(|error| match error {
        DieselError::DatabaseError(DatabaseErrorKind::UniqueViolation, _) => {
            StoreError::Duplicate("that account has just got a user here".to_owned())
        }
        other => other.into(),
    })?;

    let entry = Entry::about_user(AuditAction::UserAttach, user.id, &user.name)
        .after(shown(&source.name, id));
    directory.audit(tx, entry).await
}

fn already_tied(tie: &Tie) -> StoreError {
    StoreError::Duplicate(format!(
        "that account of {} has the user {} already; delete or detach that one first",
        tie.source,
        tie.username.quoted()
    ))
}

fn shown(source: &str, id: &str) -> Value {
    json!({"source": source, "id": id})
}
