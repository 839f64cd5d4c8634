//! Making, listing and revoking API tokens.

use chrono::Utc;
use diesel::dsl::exists;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{
    ApiToken, Invalid, Name, PasswordHash, Purpose, Time, Token, TokenHash, TokenId, User, UserId,
    format_time,
};
use ems_policy::{RuleKey, TokenScope};
use serde_json::{Value, json};
use uuid::Uuid;

use crate::audit::Entry;
use crate::db::pool::Tx;
use crate::db::schema::{tokens, users};
use crate::db::ties::tie_of;
use crate::{AuditAction, Directory, Result};

/// Of one user.
const MOST_SELF_MADE: i64 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Maker {
    Operator,
    User,
}

pub struct NewToken {
    pub name: Name,
    pub scope: TokenScope,
    /// `None` is never.
    pub expires: Option<Time>,
}

/// Which tokens to list. The default is all of the tenant's.
#[derive(Clone, Copy, Default)]
pub struct TokenFilter {
    pub id: Option<TokenId>,
    pub hash: Option<TokenHash>,
    pub user: Option<UserId>,
    pub skip: i64,
    pub limit: Option<i64>,
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = tokens)]
struct TokenRow {
    id: Uuid,
    user_id: Uuid,
    name: String,
    scope: Vec<String>,
    created: Time,
    expires: Option<Time>,
    last_used: Option<Time>,
}

impl TokenRow {
    fn of_user(self, username: Name) -> ApiToken {
        ApiToken {
            id: self.id.into(),
            user: self.user_id.into(),
            username,
            name: Name::stored(&self.name),
            only: self.scope,
            created: self.created,
            expires: self.expires,
            last_used: self.last_used,
        }
    }
}

impl Directory {
    /// The secret is in the result, and nowhere else.
    pub async fn add_token(&self, user: UserId, new: &NewToken) -> Result<(ApiToken, Token)> {
        let mut tx = self.store.begin().await?;
        let (user, _) = self.lock_user(&mut tx, user).await?;

        self.insert_token(tx, user, new, Maker::Operator).await
    }

    /// For a user who has just given the password that `checked` is the hash of, or whose source
    /// has confirmed them. Returns `None` if that hash is theirs no longer: whoever replaced it has
    /// revoked such tokens, and must miss none.
    pub async fn add_own_token(
        &self,
        user: UserId,
        checked: Option<&PasswordHash>,
        new: &NewToken,
    ) -> Result<Option<(ApiToken, Token)>> {
        let mut tx = self.store.begin().await?;
        let Some(user) = self.lock_if_confirmed(&mut tx, user, checked).await? else {
            return Ok(None);
        };

        // Otherwise a double click, or loading the page again, would quietly make a second one.
        let owned = self
            .find_tokens(&mut tx, TokenFilter::of_user(user.id))
            .await?;
        if owned.iter().any(|token| token.name.key() == new.name.key()) {
            let name = new.name.quoted();
            let cause =
                format!("you already have a token named {name}. Revoke it, or choose another name");
            return Err(Invalid(cause).into());
        }

        let made_before: i64 = tokens::table
            .filter(tokens::user_id.eq(user.id.uuid()))
            .filter(tokens::self_made)
            .count()
            .get_result(tx.conn())
            .await?;
        if made_before >= MOST_SELF_MADE {
            let cause = format!("you have made {MOST_SELF_MADE} tokens; revoke one first");
            return Err(Invalid(cause).into());
        }

        Ok(Some(self.insert_token(tx, user, new, Maker::User).await?))
    }

    /// The caller holds the user's row.
    async fn insert_token(
        &self,
        mut tx: Tx,
        user: User,
        new: &NewToken,
        maker: Maker,
    ) -> Result<(ApiToken, Token)> {
        if user.disabled {
            let name = user.name.quoted();
            let cause = format!("the user {name} is disabled, so a token would not work");
            return Err(Invalid(cause).into());
        }

        if let Some(tie) = tie_of(&mut tx, user.id).await?
            && !tie.can_be_rechecked()
        {
            return Err(tie.refuse(
                "an API token needs a refresh token from there. None is stored: they must sign in \
                 again, or the provider gives none",
            ));
        }

        let secret = Token::generate(Purpose::ApiToken)?;
        let scope: Vec<_> = new.scope.keys().iter().map(RuleKey::as_str).collect();

        let values = (
            tokens::token_hash.eq(secret.hash().as_bytes().to_vec()),
            tokens::user_id.eq(user.id.uuid()),
            tokens::name.eq(new.name.as_str()),
            tokens::scope.eq(scope),
            tokens::self_made.eq(maker == Maker::User),
            tokens::created.eq(Utc::now()),
            tokens::expires.eq(new.expires),
        );
        let row = diesel::insert_into(tokens::table)
            .values(values)
            .returning(TokenRow::as_returning())
            .get_result(tx.conn())
            .await?;

        let token = row.of_user(user.name);
        let entry = Entry::about_user(AuditAction::TokenAdd, token.user, &token.username);
        self.audit(&mut tx, entry.after(shown(&token))).await?;

        // Servers never cache that a token is unknown, so there is nobody to wait for.
        tx.finish((token, secret)).await
    }

    /// By user, and then oldest first. Expired ones are listed until they are swept.
    pub async fn tokens(&self, filter: TokenFilter) -> Result<Vec<ApiToken>> {
        let mut tx = self.store.begin_bulk().await?;
        let tokens = self.find_tokens(&mut tx, filter).await?;
        tx.finish(tokens).await
    }

    async fn find_tokens(&self, tx: &mut Tx, filter: TokenFilter) -> Result<Vec<ApiToken>> {
        let mut query = tokens::table
            .inner_join(users::table)
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .order((users::name_key, tokens::created, tokens::id))
            .offset(filter.skip)
            .select((TokenRow::as_select(), users::name))
            .into_boxed::<Pg>();

        if let Some(id) = filter.id {
            query = query.filter(tokens::id.eq(id.uuid()));
        }
        if let Some(hash) = filter.hash {
            query = query.filter(tokens::token_hash.eq(hash.as_bytes().to_vec()));
        }
        if let Some(user) = filter.user {
            query = query.filter(users::id.eq(user.uuid()));
        }
        if let Some(limit) = filter.limit {
            query = query.limit(limit);
        }

        let rows: Vec<(TokenRow, String)> = query.load(tx.conn()).await?;
        let tokens = rows
            .into_iter()
            .map(|(row, username)| row.of_user(Name::stored(&username)));
        Ok(tokens.collect())
    }

    /// Returns the token, or `None` if it was gone already.
    pub async fn revoke_token(&self, id: TokenId) -> Result<Option<ApiToken>> {
        let mut tx = self.store.begin().await?;
        let found = self.find_tokens(&mut tx, TokenFilter::one(id)).await?.pop();

        if let Some(token) = &found {
            let row = tokens::table.filter(tokens::id.eq(id.uuid()));
            let deleted = diesel::delete(row).execute(tx.conn()).await?;

            // Of two who revoke a token at once, only one is recorded.
            if deleted > 0 {
                self.audit(&mut tx, revocation_of(token)).await?;
            }
        }

        // Also if it was gone: whoever revoked it may still be waiting for the servers.
        self.store.publish(tx).await?;
        Ok(found)
    }

    /// For a password that someone else has set. Whoever had stolen the old one may have made
    /// these.
    pub(crate) async fn revoke_self_made_tokens(&self, tx: &mut Tx, user: &User) -> Result<()> {
        self.revoke_tokens_of(tx, user, &[Maker::User]).await?;
        Ok(())
    }

    /// Returns how many there were.
    pub(crate) async fn revoke_all_tokens(&self, tx: &mut Tx, user: &User) -> Result<usize> {
        self.revoke_tokens_of(tx, user, &[Maker::User, Maker::Operator])
            .await
    }

    async fn revoke_tokens_of(&self, tx: &mut Tx, user: &User, makers: &[Maker]) -> Result<usize> {
        let self_made: Vec<_> = makers.iter().map(|maker| *maker == Maker::User).collect();
        let doomed = tokens::table
            .filter(tokens::user_id.eq(user.id.uuid()))
            .filter(tokens::self_made.eq_any(self_made));
        let rows = diesel::delete(doomed)
            .returning(TokenRow::as_returning())
            .get_results(tx.conn())
            .await?;

        let count = rows.len();
        let entries = rows
            .into_iter()
            .map(|row| revocation_of(&row.of_user(user.name.clone())))
            .collect();
        self.actor.record(tx, Some(self.tenant), entries).await?;
        Ok(count)
    }
}

/// Those that have expired count too.
pub(crate) async fn has_tokens(tx: &mut Tx, user: UserId) -> Result<bool> {
    let own = tokens::table.filter(tokens::user_id.eq(user.uuid()));
    Ok(diesel::select(exists(own)).get_result(tx.conn()).await?)
}

impl TokenFilter {
    pub fn one(id: TokenId) -> Self {
        Self {
            id: Some(id),
            ..Self::default()
        }
    }

    pub fn of_user(user: UserId) -> Self {
        Self {
            user: Some(user),
            ..Self::default()
        }
    }
}

fn revocation_of(token: &ApiToken) -> Entry {
    Entry::about_user(AuditAction::TokenRevoke, token.user, &token.username).before(shown(token))
}

fn shown(token: &ApiToken) -> Value {
    json!({
        "id": token.id,
        "name": token.name,
        "only": token.only,
        "expires": token.expires.map(format_time),
    })
}
