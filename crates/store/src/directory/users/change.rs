//! Changing, disabling and deleting a user. Each `_in` function is the same step within a larger
//! transaction, such as an import.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{FieldPatch, Name, PasswordHash, Record, SessionId, Time, User, UserId};
use ems_policy::RuleChange;
use serde_json::json;

use crate::audit::{Entry, mention_user, shown_user};
use crate::credentials::sessions::end_sessions;
use crate::db::memberships::groups_of;
use crate::db::pool::{Lock, Tx};
use crate::db::schema::{ties, users};
use crate::db::ties::{Tie, tie_of};
use crate::directory::{now, patch_fields};
use crate::{AuditAction, Directory, Result, StoreError};

#[derive(Clone, Default)]
pub(crate) struct UserUpdate {
    pub(crate) name: Option<Name>,
    pub(crate) password: Option<PasswordHash>,
    pub(crate) fields: FieldPatch,
    /// The session that survives a new password: the one that set it.
    pub(crate) keep_session: Option<SessionId>,
    /// The user asks for it themselves.
    pub(crate) is_own: bool,
    pub(crate) is_by_link: bool,
    /// The hash that the current password was checked against. The update happens only if it is
    /// still the user's.
    pub(crate) checked: Option<PasswordHash>,
}

impl Directory {
    /// Returns the time of the update, or `None` if [`UserUpdate::checked`] is no longer the
    /// user's hash.
    pub(crate) async fn update_user(&self, id: UserId, update: UserUpdate) -> Result<Option<Time>> {
        let change = async |tx: &mut Tx| self.update_user_in(tx, id, update.clone()).await;

        self.store.change_and_publish(change).await
    }

    pub(crate) async fn update_user_in(
        &self,
        tx: &mut Tx,
        id: UserId,
        update: UserUpdate,
    ) -> Result<Option<Time>> {
        let (user, stored_hash) = self.lock_user(tx, id).await?;
        if let Some(checked) = &update.checked
            && stored_hash.as_deref() != Some(checked.expose())
        {
            return Ok(None);
        }

        let name = update.name.as_ref().unwrap_or(&user.name);
        let entry = Entry::about_user(AuditAction::UserUpdate, id, name)
            .mentioning([mention_user(user.name.as_str())])
            .changing("username", json!(user.name), json!(name));
        let (fields, entry) = patch_fields(Record::User, &user.fields, &update.fields, entry)?;

        let updated = now();
        let new_hash = update.password.as_ref().map(PasswordHash::expose);
        let changes = (
            users::name.eq(name.as_str()),
            users::name_key.eq(name.key()),
            fields.map(|fields| users::fields.eq(fields)),
            users::updated.eq(updated),
            new_hash.map(|hash| users::password_hash.eq(hash)),
        );
        diesel::update(users::table.find(id.uuid()))
            .set(changes)
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("user", name))?;

        if entry.is_change() {
            self.audit(tx, entry).await?;
        }

        if update.password.is_some() {
            let ended = end_sessions(tx, id, update.keep_session).await?;

            let mut after = json!({"sessions_ended": ended});
            if update.is_by_link {
                after["by_link"] = json!(true);
            }
            let entry = Entry::about_user(AuditAction::UserPassword, id, name).after(after);
            self.audit(tx, entry).await?;

            if !update.is_own {
                self.revoke_self_made_tokens(tx, &user).await?;
            }
        }

        Ok(Some(updated))
    }

    /// Returns how many sessions that ended, or `None` if the user was in that state already.
    pub(crate) async fn set_disabled(&self, id: UserId, disabled: bool) -> Result<Option<usize>> {
        let change = async |tx: &mut Tx| self.set_disabled_in(tx, id, disabled).await;

        self.store.change_and_publish(change).await
    }

    pub(crate) async fn set_disabled_in(
        &self,
        tx: &mut Tx,
        id: UserId,
        disabled: bool,
    ) -> Result<Option<usize>> {
        let (user, _) = self.lock_user(tx, id).await?;

        if let Some(tie) = tie_of(tx, id).await?
            && tie.state.disabled_by_source
        {
            return self.overrule_source(tx, &tie, disabled).await;
        }
        if user.disabled == disabled {
            return Ok(None);
        }

        Ok(Some(
            self.switch_disabled(tx, id, &user.name, disabled, None)
                .await?,
        ))
    }

    /// For a user whom their source has disabled, and would enable again.
    async fn overrule_source(
        &self,
        tx: &mut Tx,
        tie: &Tie,
        disabled: bool,
    ) -> Result<Option<usize>> {
        if !disabled {
            return Err(tie.refuse(
                "they stay disabled until it admits them again. Their next login then enables them",
            ));
        }

        let row = ties::table.find(tie.user.uuid());
        tx.queue(diesel::update(row).set(ties::disabled_by_source.eq(false)));

        let entry = Entry::about_user(AuditAction::UserDisable, tie.user, &tie.username)
            .before(json!({"disabled": true, "by": tie.source}))
            .after(json!({"disabled": true, "sessions_ended": 0}));
        self.audit(tx, entry).await?;
        Ok(Some(0))
    }

    /// The caller holds the row of the user, who is in the other state. Returns how many sessions
    /// that ended.
    pub(crate) async fn switch_disabled(
        &self,
        tx: &mut Tx,
        id: UserId,
        name: &Name,
        disabled: bool,
        cause: Option<&str>,
    ) -> Result<usize> {
        diesel::update(users::table.find(id.uuid()))
            .set((users::disabled.eq(disabled), users::updated.eq(now())))
            .execute(tx.conn())
            .await?;

        // On enabling too: disabling in plain SQL leaves sessions behind, which must not come
        // back to life.
        let ended = end_sessions(tx, id, None).await?;

        let action = if disabled {
            AuditAction::UserDisable
        } else {
            AuditAction::UserEnable
        };
        let mut after = json!({"disabled": disabled, "sessions_ended": ended});
        if let Some(cause) = cause {
            after["cause"] = json!(cause);
        }

        let entry = Entry::about_user(action, id, name)
            .before(json!({"disabled": !disabled}))
            .after(after);
        self.audit(tx, entry).await?;

        Ok(ended)
    }

    /// Deletes a user with their sessions, tokens and memberships, and takes them out of the stored
    /// rules. Returns the name that they had, and the rules that changed.
    pub(crate) async fn delete_user(&self, id: UserId) -> Result<(Name, Vec<RuleChange>)> {
        let delete = async |tx: &mut Tx| {
            tx.lock(Lock::Rules).await?;
            let (user, _) = self.lock_user(tx, id).await?;

            let changes = self.delete_locked_user(tx, &user).await?;
            Ok((user.name, changes))
        };

        self.store.change_and_publish(delete).await
    }

    /// The caller holds [`Lock::Rules`].
    pub(crate) async fn delete_user_in(&self, tx: &mut Tx, id: UserId) -> Result<Vec<RuleChange>> {
        let (user, _) = self.lock_user(tx, id).await?;
        self.delete_locked_user(tx, &user).await
    }

    async fn delete_locked_user(&self, tx: &mut Tx, user: &User) -> Result<Vec<RuleChange>> {
        // Read first, since the memberships go with the user.
        let groups = groups_of(tx, user.id).await?;

        diesel::delete(users::table.find(user.id.uuid()))
            .execute(tx.conn())
            .await?;

        let entry = Entry::about_user(AuditAction::UserDelete, user.id, &user.name)
            .in_groups(&groups)
            .before(shown_user(user, &groups));
        self.audit(tx, entry).await?;

        let gone = [(user.id, user.name.clone())];
        self.actor.remove_from_rules(tx, &gone, &[]).await
    }
}
