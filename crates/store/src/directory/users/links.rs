//! Password links, at which a user chooses a password. A user has one at most. A trigger voids it
//! when they get a password in any way, or are disabled.

use diesel::dsl::now;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{
    Invalid, PasswordHash, Purpose, TenantId, Time, Token, TokenHash, User, UserId, format_time,
};
use serde_json::json;
use uuid::Uuid;

use super::UserUpdate;
use crate::audit::Entry;
use crate::db::pool::Tx;
use crate::db::rows::UserRow;
use crate::db::schema::{password_links, users};
use crate::db::ties::tie_of;
use crate::{Actor, AuditAction, Directory, Result, Store};

/// A link that worked a moment ago.
pub struct OpenLink {
    token: TokenHash,
    pub tenant: TenantId,
    pub user: User,
}

impl Directory {
    /// It replaces the user's earlier link. The secret is in the result, and nowhere else.
    pub(crate) async fn add_link(&self, user: UserId, expires: Time) -> Result<Token> {
        let mut tx = self.store.begin().await?;
        let (user, _) = self.lock_user(&mut tx, user).await?;
        if user.disabled {
            let name = user.name.quoted();
            let cause = format!("the user {name} is disabled, so a link would not work");
            return Err(Invalid(cause).into());
        }

        // Attaching a user holds their row too, and deletes their link.
        if let Some(tie) = tie_of(&mut tx, user.id).await? {
            return Err(tie.refuse("they cannot have a password here"));
        }

        let token = Token::generate(Purpose::PasswordLink)?;
        let link = (
            password_links::token_hash.eq(token.hash().as_bytes().to_vec()),
            password_links::expires.eq(expires),
        );
        let upsert = diesel::insert_into(password_links::table)
            .values((password_links::user_id.eq(user.id.uuid()), link.clone()))
            .on_conflict(password_links::user_id)
            .do_update()
            .set(link);
        tx.queue(upsert);

        let entry = Entry::about_user(AuditAction::UserLink, user.id, &user.name)
            .after(json!({"expires": format_time(expires)}));
        self.audit(&mut tx, entry).await?;

        tx.finish(token).await
    }

    /// When the user's link expires, if they have one that works.
    pub async fn link_expiry(&self, user: UserId) -> Result<Option<Time>> {
        let mut tx = self.store.begin().await?;
        let expires = password_links::table
            .find(user.uuid())
            .filter(password_links::expires.gt(now))
            .select(password_links::expires)
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(expires).await
    }

    /// Says whether the link was still there to spend.
    async fn set_password_by(
        &self,
        tx: &mut Tx,
        link: &OpenLink,
        hash: &PasswordHash,
    ) -> Result<bool> {
        // The user first, as whoever voids the link takes them.
        let Some((user, _)) = self.lock_user_if_any(tx, link.user.id).await? else {
            return Ok(false);
        };

        let unspent = password_links::table
            .filter(password_links::token_hash.eq(link.token.as_bytes()))
            .filter(password_links::expires.gt(now));
        let spent = diesel::delete(unspent).execute(tx.conn()).await?;
        if spent == 0 || user.disabled {
            return Ok(false);
        }

        let update = UserUpdate {
            password: Some(hash.clone()),
            is_by_link: true,
            ..UserUpdate::default()
        };
        self.update_user_in(tx, user.id, update).await?;

        // Whoever needs a link has often been locked out by their own guesses.
        self.forget_failures(tx, &user.name, Some(user.id)).await?;
        Ok(true)
    }
}

impl Store {
    /// In any tenant. It changes nothing.
    pub async fn open_link(&self, token: TokenHash) -> Result<Option<OpenLink>> {
        let mut tx = self.begin_for_signin().await?;
        let found: Option<(UserRow, Uuid)> = password_links::table
            .inner_join(users::table)
            .filter(password_links::token_hash.eq(token.as_bytes()))
            .filter(password_links::expires.gt(now))
            .filter(users::disabled.eq(false))
            .select((UserRow::as_select(), users::tenant_id))
            .first(tx.conn())
            .await
            .optional()?;

        let link = found.map(|(user, tenant)| OpenLink {
            token,
            tenant: tenant.into(),
            user: user.into(),
        });
        tx.finish(link).await
    }

    /// Sets the password, and ends the user's sessions and the tokens that they made. Returns
    /// `false` if the link has been spent or voided meanwhile.
    pub async fn spend_link(
        &self,
        link: &OpenLink,
        hash: &PasswordHash,
        visitor: &Actor,
    ) -> Result<bool> {
        let directory = self.directory(link.tenant, visitor.as_user(&link.user));

        let spend = async |tx: &mut Tx| directory.set_password_by(tx, link, hash).await;
        self.change_and_publish(spend).await
    }
}
