//! Reading, adding, changing and deleting users.

use std::collections::HashMap;

use diesel::dsl::exists;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{
    FieldPatch, Identity, Meta, Name, PasswordHash, Purpose, Record, SessionId, Time, Token, User,
    UserId, did_you_mean,
};
use ems_policy::{AccessSettings, Rule, RuleChange, UserNames};
use serde_json::json;

use crate::audit::{Entry, mention_user, shown_user};
use crate::credentials::sessions::{end_sessions, insert_session};
use crate::db::pool::{Lock, Tx};
use crate::db::rows::{UserRow, uuids};
use crate::db::schema::users;
use crate::directory::members::groups_of;
use crate::directory::{now, patch_fields, require_room};
use crate::{AuditAction, Directory, JsonColumn, Result, StoreError};

/// How many names are compared with a misspelt one.
const SUGGESTION_CANDIDATES: i64 = 5_000;

#[derive(Clone)]
pub struct NewUser {
    pub name: Name,
    pub password: PasswordHash,
    pub fields: FieldPatch,
    /// Groups to join, which must exist.
    pub groups: Vec<Name>,
}

#[derive(Clone, Default)]
pub struct UserUpdate {
    pub name: Option<Name>,
    pub password: Option<PasswordHash>,
    pub fields: FieldPatch,
    /// The session that survives a new password: the one that set it.
    pub keep_session: Option<SessionId>,
    /// The hash that `currentPassword` was checked against. The update happens only if it is still the user's.
    pub checked: Option<PasswordHash>,
}

impl Directory {
    pub async fn user(&self, id: UserId) -> Result<User> {
        self.find_user_by_id(id)
            .await?
            .ok_or_else(StoreError::no_user)
    }

    pub(crate) async fn find_user_by_id(&self, id: UserId) -> Result<Option<User>> {
        let mut tx = self.store.begin().await?;
        let found = users::table
            .find(id.uuid())
            .filter(users::tenant_id.eq(self.tenant.uuid()));
        let row = found
            .select(UserRow::as_select())
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(row.map(User::from)).await
    }

    /// The user that an operator means by a name or an id, or an error with a suggestion.
    pub async fn find_user(&self, typed: &str) -> Result<User> {
        if let Some(id) = UserId::parse(typed) {
            return self.user(id).await;
        }
        let name = Name::lookup(typed)?;
        if let Some(user) = self.user_named(&name).await? {
            return Ok(user);
        }
        let mut tx = self.store.begin().await?;
        let all = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select(users::name);
        let candidates: Vec<String> = all.limit(SUGGESTION_CANDIDATES).load(tx.conn()).await?;
        Err(StoreError::NotFound(format!(
            "there is no user {}{}",
            name.quoted(),
            did_you_mean(typed, candidates)
        )))
    }

    pub async fn identity(&self, user: &User) -> Result<Identity> {
        let mut tx = self.store.begin().await?;
        let groups = groups_of(&mut tx, user.id).await?;
        tx.finish(Identity::new(user, groups)).await
    }

    pub async fn count_users(&self) -> Result<i64> {
        let mut tx = self.store.begin().await?;
        let count = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .count()
            .get_result(tx.conn())
            .await?;
        tx.finish(count).await
    }

    /// For showing these rules with names in place of ids.
    pub async fn user_names<'a>(
        &self,
        rules: impl IntoIterator<Item = &'a Rule>,
    ) -> Result<UserNames> {
        let ids: Vec<_> = rules.into_iter().flat_map(Rule::user_ids).collect();
        if ids.is_empty() {
            Ok(UserNames::default())
        } else {
            self.names_by_id(&ids).await.map(UserNames)
        }
    }

    /// The names of those of `ids` that exist, in any tenant, since rules are shared.
    pub async fn names_by_id(&self, ids: &[UserId]) -> Result<HashMap<UserId, Name>> {
        let mut tx = self.store.begin().await?;
        let found = users::table
            .filter(users::id.eq_any(uuids(ids)))
            .select((users::id, users::name));
        let rows: Vec<(uuid::Uuid, String)> = found.load(tx.conn()).await?;
        tx.finish(
            rows.into_iter()
                .map(|(id, name)| (id.into(), Name::stored(&name)))
                .collect(),
        )
        .await
    }

    pub async fn add_user(&self, new: NewUser, access: &AccessSettings) -> Result<User> {
        let (tx, user) = self
            .store
            .change(async |tx| self.insert_user(tx, new.clone(), access, false).await)
            .await?;
        self.store.publish(tx).await.map(|()| user)
    }

    /// Adds a user who is their own creator, with a first session.
    pub async fn sign_up(&self, new: NewUser, access: &AccessSettings) -> Result<(User, Token)> {
        let sign_up = async |tx: &mut Tx| {
            let user = self.insert_user(tx, new.clone(), access, true).await?;
            let (_, token) = insert_session(tx, user.id, Purpose::Api).await?;
            self.remember_address(tx, user.id).await?;
            Ok((user, token))
        };
        let (tx, signed_up) = self.store.change(sign_up).await?;

        // No server can have cached anything about this user, so there is nobody to wait for.
        tx.finish(signed_up).await
    }

    async fn insert_user(
        &self,
        tx: &mut Tx,
        new: NewUser,
        access: &AccessSettings,
        signup: bool,
    ) -> Result<User> {
        let id = UserId::random();
        let meta = Meta {
            creator: if signup { id } else { self.actor.creator() },
            created: now(),
            updated: None,
        };
        let user = User {
            id,
            name: new.name,
            meta,
            fields: new.fields.to_json(),
            disabled: false,
        };
        require_room(Record::User, &user.fields)?;
        let mut groups = self.existing_groups(tx, &new.groups).await?;
        groups.extend(
            self.ensure_groups(
                tx,
                access.new_user_groups.iter().map(|name| Name::stored(name)),
            )
            .await?,
        );
        let row = (
            users::id.eq(id.uuid()),
            users::tenant_id.eq(self.tenant.uuid()),
            users::name.eq(user.name.as_str()),
            users::name_key.eq(user.name.key()),
            users::password_hash.eq(new.password.expose()),
            users::fields.eq(JsonColumn(user.fields.clone())),
            users::creator.eq(meta.creator.uuid()),
            users::created.eq(meta.created),
        );
        let insert = diesel::insert_into(users::table).values(row);
        insert
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("user", &user.name))?;
        self.insert_memberships(tx, groups.values().map(|(group, _)| (*group, id)))
            .await?;

        let joined: Vec<_> = groups.into_values().map(|(_, name)| name).collect();
        let entry = Entry::about_user(
            if signup {
                AuditAction::UserSignup
            } else {
                AuditAction::UserAdd
            },
            id,
            &user.name,
        );
        self.audit(
            tx,
            entry.in_groups(&joined).after(shown_user(&user, &joined)),
        )
        .await?;
        enforce_user_limit(tx, access).await?;
        Ok(user)
    }

    /// Returns the time of the update, or `None` if [`UserUpdate::checked`] is no longer the user's hash.
    pub async fn update_user(&self, id: UserId, update: UserUpdate) -> Result<Option<Time>> {
        let (tx, updated) = self
            .store
            .change(async |tx| self.update_user_in(tx, id, update.clone()).await)
            .await?;
        self.store.publish(tx).await.map(|()| updated)
    }

    pub(crate) async fn update_user_in(
        &self,
        tx: &mut Tx,
        id: UserId,
        update: UserUpdate,
    ) -> Result<Option<Time>> {
        let (user, hash) = self.lock_user(tx, id).await?;
        if update
            .checked
            .is_some_and(|checked| Some(checked.expose()) != hash.as_deref())
        {
            return Ok(None);
        }

        let name = update.name.as_ref().unwrap_or(&user.name);
        let entry = Entry::about_user(AuditAction::UserUpdate, id, name)
            .mentioning([mention_user(user.name.as_str())])
            .changing("username", json!(user.name), json!(name));
        let (fields, entry) = patch_fields(Record::User, &user.fields, &update.fields, entry)?;

        let updated = now();
        let changes = (
            users::name.eq(name.as_str()),
            users::name_key.eq(name.key()),
            fields.map(|fields| users::fields.eq(fields)),
            users::updated.eq(updated),
            update
                .password
                .as_ref()
                .map(|hash| users::password_hash.eq(hash.expose())),
        );
        let statement = diesel::update(users::table.find(id.uuid())).set(changes);
        statement
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("user", name))?;

        if entry.is_change() {
            self.audit(tx, entry).await?;
        }
        if update.password.is_some() {
            let ended = end_sessions(tx, id, update.keep_session).await?;
            self.audit(
                tx,
                Entry::about_user(AuditAction::UserPassword, id, name)
                    .after(json!({"sessions_ended": ended})),
            )
            .await?;
        }
        Ok(Some(updated))
    }

    /// Returns how many sessions that ended, or `None` if the user was in that state already.
    pub async fn set_disabled(&self, id: UserId, disabled: bool) -> Result<Option<usize>> {
        let (tx, ended) = self
            .store
            .change(async |tx| self.set_disabled_in(tx, id, disabled).await)
            .await?;
        self.store.publish(tx).await.map(|()| ended)
    }

    pub(crate) async fn set_disabled_in(
        &self,
        tx: &mut Tx,
        id: UserId,
        disabled: bool,
    ) -> Result<Option<usize>> {
        let (user, _) = self.lock_user(tx, id).await?;
        let mut ended = None;
        if user.disabled != disabled {
            let changes = (users::disabled.eq(disabled), users::updated.eq(now()));
            diesel::update(users::table.find(id.uuid()))
                .set(changes)
                .execute(tx.conn())
                .await?;
            // On enabling too: disabling in plain SQL leaves sessions behind, which must not come back to life.
            ended = Some(end_sessions(tx, id, None).await?);
            let entry = Entry::about_user(
                if disabled {
                    AuditAction::UserDisable
                } else {
                    AuditAction::UserEnable
                },
                id,
                &user.name,
            );
            let after = json!({"disabled": disabled, "sessions_ended": ended});
            self.audit(
                tx,
                entry
                    .before(json!({"disabled": user.disabled}))
                    .after(after),
            )
            .await?;
        }
        Ok(ended)
    }

    /// Deletes a user with their sessions and memberships, and takes them out of the stored rules.
    pub async fn delete_user(&self, id: UserId) -> Result<Vec<RuleChange>> {
        let delete = async |tx: &mut Tx| {
            tx.lock(Lock::Rules).await?;
            self.delete_user_in(tx, id).await
        };
        let (tx, changes) = self.store.change(delete).await?;
        self.store.publish(tx).await.map(|()| changes)
    }

    /// The caller holds [`Lock::Rules`].
    pub(crate) async fn delete_user_in(&self, tx: &mut Tx, id: UserId) -> Result<Vec<RuleChange>> {
        let (user, _) = self.lock_user(tx, id).await?;
        let groups = groups_of(tx, id).await?;
        diesel::delete(users::table.find(id.uuid()))
            .execute(tx.conn())
            .await?;
        let entry = Entry::about_user(AuditAction::UserDelete, id, &user.name).in_groups(&groups);
        self.audit(tx, entry.before(shown_user(&user, &groups)))
            .await?;
        self.actor.forget(tx, &[(id, user.name)], &[]).await
    }
}

/// Refuses `wanted` more users if they would pass `access.max_users`, which counts every tenant. It reserves nothing.
pub(crate) async fn require_places(
    tx: &mut Tx,
    access: &AccessSettings,
    wanted: usize,
) -> Result<()> {
    match access.max_users {
        Some(most) if wanted > 0 => require_at_most(tx, most, wanted).await,
        _ => Ok(()),
    }
}

/// For the end of a transaction that has added users. Taken any earlier, the lock would make every signup wait for
/// the whole of an import.
pub(crate) async fn enforce_user_limit(tx: &mut Tx, access: &AccessSettings) -> Result<()> {
    let Some(most) = access.max_users else {
        return Ok(());
    };
    tx.lock(Lock::UserCount).await?;
    require_at_most(tx, most, 0).await
}

async fn require_at_most(tx: &mut Tx, most: u32, yet_to_add: usize) -> Result<()> {
    let spare = i64::from(most) - yet_to_add as i64;
    let surplus = users::table.select(users::id).offset(spare);
    if spare < 0
        || diesel::select(exists(surplus))
            .get_result(tx.conn())
            .await?
    {
        return Err(StoreError::TooManyUsers(most));
    }
    Ok(())
}
