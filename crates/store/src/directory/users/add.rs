//! Adding a user, within the limit on their number.

use diesel::dsl::exists;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{
    FieldPatch, LoginMethod, Name, Password, PasswordHash, Record, Token, User, UserId,
};
use ems_policy::{AccessSettings, PolicySettings};

use crate::audit::{Entry, shown_user};
use crate::credentials::second_factors::is_required_of;
use crate::credentials::sessions::{SessionStart, insert_session};
use crate::db::pool::{Lock, Tx};
use crate::db::schema::users;
use crate::directory::members::NewMembership;
use crate::directory::require_room;
use crate::{AuditAction, Directory, JsonColumn, Result, StoreError};

pub struct NewUser {
    pub name: Name,
    /// Without one they cannot log in, and can still have API tokens.
    pub password: Option<Password>,
    pub fields: FieldPatch,
    /// Groups to join, which must exist.
    pub groups: Vec<Name>,
}

#[derive(Clone, Copy)]
enum Creator {
    Actor,
    TheUser,
}

impl Directory {
    pub(crate) async fn add_user(
        &self,
        new: &NewUser,
        hash: Option<&PasswordHash>,
        access: &AccessSettings,
    ) -> Result<User> {
        let add = async |tx: &mut Tx| self.add_user_in(tx, new, hash, access).await;

        self.store.change_and_publish(add).await
    }

    pub(crate) async fn add_user_in(
        &self,
        tx: &mut Tx,
        new: &NewUser,
        hash: Option<&PasswordHash>,
        access: &AccessSettings,
    ) -> Result<User> {
        self.insert_user(tx, new, hash, access, Creator::Actor)
            .await
    }

    /// A user who must have a second factor gets no session.
    pub(crate) async fn sign_up(
        &self,
        new: &NewUser,
        hash: Option<&PasswordHash>,
        settings: &PolicySettings,
    ) -> Result<(User, Option<Token>)> {
        let sign_up = async |tx: &mut Tx| {
            let user = self
                .insert_user(tx, new, hash, &settings.access, Creator::TheUser)
                .await?;
            self.queue_end_of_attempt(tx, None, Some(user.id));

            if is_required_of(tx, &settings.second_factor, user.id).await? {
                return Ok((user, None));
            }

            let start = SessionStart::at_api(LoginMethod::Signup);
            let session = insert_session(tx, user.id, start, None).await?;
            Ok((user, Some(session.token)))
        };

        let (tx, signed_up) = self.store.change(sign_up).await?;

        // No server can have cached anything about this user, so there is nobody to wait for.
        tx.finish(signed_up).await
    }

    async fn insert_user(
        &self,
        tx: &mut Tx,
        new: &NewUser,
        hash: Option<&PasswordHash>,
        access: &AccessSettings,
        creator: Creator,
    ) -> Result<User> {
        let mut user = User {
            id: UserId::random(),
            name: new.name.clone(),
            meta: self.new_meta(),
            fields: new.fields.to_json(),
            disabled: false,
        };
        let action = match creator {
            Creator::Actor => AuditAction::UserAdd,
            Creator::TheUser => {
                user.meta.creator = user.id;
                AuditAction::UserSignup
            }
        };
        require_room(Record::User, &user.fields)?;

        let mut groups = self.existing_groups(tx, &new.groups).await?;
        let for_everyone = access.new_user_groups.iter().map(|name| Name::stored(name));
        groups.extend(self.ensure_groups(tx, for_everyone).await?);

        self.insert_user_row(tx, &user, hash).await?;
        let memberships = groups.values().map(|(group, _)| NewMembership {
            group: *group,
            user: user.id,
            until: None,
        });
        self.insert_memberships(tx, memberships).await?;

        let joined: Vec<_> = groups.into_values().map(|(_, name)| name).collect();
        let entry = Entry::about_user(action, user.id, &user.name)
            .in_groups(&joined)
            .after(shown_user(&user, &joined));
        self.audit(tx, entry).await?;

        enforce_user_limit(tx, access).await?;
        Ok(user)
    }

    async fn insert_user_row(
        &self,
        tx: &mut Tx,
        user: &User,
        hash: Option<&PasswordHash>,
    ) -> Result<()> {
        let row = (
            users::id.eq(user.id.uuid()),
            users::tenant_id.eq(self.tenant.uuid()),
            users::name.eq(user.name.as_str()),
            users::name_key.eq(user.name.key()),
            users::password_hash.eq(hash.map(PasswordHash::expose)),
            users::fields.eq(JsonColumn(user.fields.clone())),
            users::creator.eq(user.meta.creator.uuid()),
            users::created.eq(user.meta.created),
        );

        diesel::insert_into(users::table)
            .values(row)
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("user", &user.name))?;
        Ok(())
    }
}

/// Refuses `wanted` more users if they would pass `access.max_users`, which counts every tenant.
/// It reserves nothing.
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

/// For the end of a transaction that has added users. Taken any earlier, the lock would make every
/// signup wait for the whole of an import.
pub(crate) async fn enforce_user_limit(tx: &mut Tx, access: &AccessSettings) -> Result<()> {
    let Some(most) = access.max_users else {
        return Ok(());
    };

    tx.lock(Lock::UserCount).await?;
    require_at_most(tx, most, 0).await
}

async fn require_at_most(tx: &mut Tx, most: u32, yet_to_add: usize) -> Result<()> {
    let may_exist = i64::from(most) - yet_to_add as i64;
    if may_exist < 0 {
        return Err(StoreError::TooManyUsers(most));
    }

    let surplus = users::table.select(users::id).offset(may_exist);
    let has_surplus = diesel::select(exists(surplus)).get_result(tx.conn());
    if has_surplus.await? {
        return Err(StoreError::TooManyUsers(most));
    }

    Ok(())
}
