//! Prompts for a code. A page has taken a right password, and the next request brings the code.
//!
//! A prompt is no session, and opens nothing. A trigger deletes it when its user is disabled or
//! gets a new password.

use diesel::dsl::{IntervalDsl, exists, now};
use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::RunQueryDsl;
use ems_domain::{
    EncryptionKey, LoginMethod, Name, Purpose, Token, TokenHash, TotpSecret, User, UserId,
};
use uuid::Uuid;

use crate::db::pool::Tx;
use crate::db::schema::{code_prompts, users};
use crate::revocation::servers::require_upgraded_servers;
use crate::{Directory, Result, StoreError};

pub(super) const ENFORCE_FACTOR: &str = "ask for a second factor";

/// Which page has asked. No other can take the answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PromptKind {
    /// The code starts a session for this purpose.
    Login(Purpose),
    /// The user is signed in, and is enrolling.
    Account,
}

impl PromptKind {
    fn as_str(self) -> &'static str {
        match self {
            Self::Login(purpose) => purpose.as_str(),
            Self::Account => "account",
        }
    }

    fn minutes(self) -> i32 {
        match self {
            Self::Login(_) => 5,
            // Long enough to install an app.
            Self::Account => 15,
        }
    }
}

pub struct CodePrompt {
    pub token: Token,
    pub user: UserId,
    pub username: Name,
    /// Set if the code is the first of a new factor.
    pub new_secret: Option<TotpSecret>,
    /// How the password was found right.
    pub(crate) method: LoginMethod,
}

#[derive(Queryable)]
struct PromptRow {
    user: Uuid,
    username: String,
    login_method: Option<String>,
    new_secret: Option<Vec<u8>>,
}

impl Directory {
    /// Asks for a code of the user's factor. The caller holds their row.
    pub(crate) fn prompt_for_code(
        &self,
        tx: &mut Tx,
        user: &User,
        kind: PromptKind,
        method: LoginMethod,
    ) -> Result<CodePrompt> {
        let prompt = CodePrompt::new(user, method, None)?;
        prompt.queue_insert(tx, kind, None);
        Ok(prompt)
    }

    /// Asks for the first code of a new factor. The caller holds the user's row.
    pub(crate) async fn prompt_to_enrol(
        &self,
        tx: &mut Tx,
        user: &User,
        kind: PromptKind,
        method: LoginMethod,
        keys: &[EncryptionKey],
    ) -> Result<CodePrompt> {
        require_upgraded_servers(tx, ENFORCE_FACTOR).await?;

        let secret = TotpSecret::generate()?;
        let keyring = self.store.keyring_to_encrypt(keys).await?;
        let encrypted = keyring.encrypt(user.id, secret.expose())?;

        let prompt = CodePrompt::new(user, method, Some(secret))?;
        prompt.queue_insert(tx, kind, Some(encrypted));
        Ok(prompt)
    }

    /// The prompt whose token a form has sent back, if it is still open.
    pub async fn find_prompt(
        &self,
        sent: &str,
        kind: PromptKind,
        keys: &[EncryptionKey],
    ) -> Result<Option<CodePrompt>> {
        let Some(token) = Token::sent_back(sent, Purpose::CodePrompt) else {
            return Ok(None);
        };
        let Some(row) = self.load_prompt(token.hash(), kind).await? else {
            return Ok(None);
        };

        let user = UserId::from(row.user);
        let mut new_secret = None;
        if let Some(encrypted) = &row.new_secret {
            let decrypted = self.store.keyring(keys).await.decrypt(user, encrypted);
            new_secret = decrypted.as_deref().and_then(TotpSecret::stored);

            if new_secret.is_none() {
                return Err(StoreError::NotReady(
                    "this server cannot decrypt the new second factor; every server needs the \
                     same keys.encryption_key"
                        .to_owned(),
                ));
            }
        }

        let method = row.login_method.as_deref().and_then(LoginMethod::stored);
        Ok(Some(CodePrompt {
            token,
            user,
            username: Name::stored(&row.username),
            new_secret,
            method: method.unwrap_or(LoginMethod::Password),
        }))
    }

    async fn load_prompt(&self, token: TokenHash, kind: PromptKind) -> Result<Option<PromptRow>> {
        let mut tx = self.store.begin_for_signin().await?;

        let row = code_prompts::table
            .inner_join(users::table)
            .filter(code_prompts::token_hash.eq(token.as_bytes()))
            .filter(code_prompts::kind.eq(kind.as_str()))
            .filter(code_prompts::expires.gt(now))
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select((
                users::id,
                users::name,
                code_prompts::login_method,
                code_prompts::new_secret,
            ))
            .first(tx.conn())
            .await
            .optional()?;

        tx.finish(row).await
    }

    /// The prompt's user, held until the transaction ends. `None` if it has been closed since it
    /// was found.
    pub(crate) async fn lock_prompted_user(
        &self,
        tx: &mut Tx,
        prompt: &CodePrompt,
    ) -> Result<Option<User>> {
        let Some((user, _)) = self.lock_user_if_any(tx, prompt.user).await? else {
            return Ok(None);
        };

        // After the lock, which whoever closes a prompt holds.
        let row = code_prompts::table.find(prompt.hash());
        let is_open: bool = diesel::select(exists(row)).get_result(tx.conn()).await?;

        Ok((is_open && !user.disabled).then_some(user))
    }
}

impl CodePrompt {
    fn new(user: &User, method: LoginMethod, new_secret: Option<TotpSecret>) -> Result<Self> {
        Ok(Self {
            token: Token::generate(Purpose::CodePrompt)?,
            user: user.id,
            username: user.name.clone(),
            new_secret,
            method,
        })
    }

    fn hash(&self) -> Vec<u8> {
        self.token.hash().as_bytes().to_vec()
    }

    fn queue_insert(&self, tx: &mut Tx, kind: PromptKind, encrypted_secret: Option<Vec<u8>>) {
        // By the database's clock, since another server may get the answer.
        let expires = now.into_sql::<Timestamptz>() + kind.minutes().minutes();
        let row = (
            code_prompts::token_hash.eq(self.hash()),
            code_prompts::user_id.eq(self.user.uuid()),
            code_prompts::kind.eq(kind.as_str()),
            code_prompts::login_method.eq(self.method.as_str()),
            code_prompts::new_secret.eq(encrypted_secret),
            code_prompts::expires.eq(expires),
        );

        tx.queue(diesel::insert_into(code_prompts::table).values(row));
    }

    pub(crate) fn queue_deletion(&self, tx: &mut Tx) {
        tx.queue(diesel::delete(code_prompts::table.find(self.hash())));
    }
}

pub(crate) fn queue_end_of_prompts(tx: &mut Tx, user: UserId) {
    let own = code_prompts::table.filter(code_prompts::user_id.eq(user.uuid()));
    tx.queue(diesel::delete(own));
}
