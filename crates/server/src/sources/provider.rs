//! An OpenID provider as a source: the authorization code flow with PKCE, and the refresh token.

mod claims;
mod discovery;
mod endpoint;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod id_token;
mod kept;
mod refresh;
mod tokens;

use std::sync::Arc;
use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ems_config::{OidcSettings, SourceSettings};
use ems_domain::{Account, EncryptionKey, SecretDigest, Time};
use ems_store::{SourceUsers, Tie};
use secrecy::SecretString;

use self::discovery::Metadata;
use self::id_token::Key;
use self::kept::Kept;
use self::tokens::Grant;
use super::log::SourceLog;
use super::{Failure, Places, Source, Users};
use crate::http::client::Client;

/// What all threads share of one provider.
pub(crate) struct Oidc {
    pub(crate) settings: Arc<OidcSettings>,
    log: SourceLog,
    places: Places,
    metadata: Kept<Metadata>,
    keys: Kept<Vec<Key>>,
}

impl Oidc {
    pub(super) fn new(settings: Arc<OidcSettings>) -> Self {
        Self {
            log: SourceLog::new(&settings.source.declared.name),
            settings,
            places: Places::new(),
            metadata: Kept::default(),
            keys: Kept::default(),
        }
    }

    /// For the log. It starts with the setting that is most likely at fault.
    fn about(&self, key: &str, cause: impl std::fmt::Display) -> String {
        format!("{}.{key}: {cause}", self.settings.source.declared.name)
    }
}

/// A provider, as one thread talks to it.
pub(crate) struct Provider<'a> {
    pub(crate) oidc: Arc<Oidc>,
    pub(crate) client: &'a Client,
    /// Those of the refresh tokens.
    pub(crate) encryption_keys: &'a [EncryptionKey],
}

/// One browser's request to log in there. It is the same on the way out and on the way back.
pub(crate) struct Authorization {
    pub(crate) redirect_uri: String,
    pub(crate) state: String,
    pub(crate) nonce: String,
    pub(crate) verifier: String,
    /// Set if the user must log in again there: when that was asked for.
    pub(crate) fresh_since: Option<Time>,
}

/// Someone who has logged in there.
pub(crate) struct Authenticated {
    pub(crate) account: Account,
    refresh_token: Option<SecretString>,
    asked: Instant,
}

impl Provider<'_> {
    /// Logs a wrong issuer before anyone has tried to sign in.
    pub(crate) async fn check_settings(&self) {
        if let Err(failure) = self.keys(discovery::KEPT_FOR).await {
            self.log().failure(failure);
        }
    }

    /// The address of its login page.
    pub(crate) async fn login_url(&self, authorization: &Authorization) -> Result<String, Failure> {
        let settings = &self.oidc.settings;
        let challenge = SecretDigest::of(&authorization.verifier);
        let page = self.metadata().await?.authorization.to_string();

        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs([
            ("response_type", "code"),
            ("client_id", &settings.client_id),
            ("redirect_uri", &authorization.redirect_uri),
            ("scope", &settings.scopes),
            ("state", &authorization.state),
            ("nonce", &authorization.nonce),
            (
                "code_challenge",
                &URL_SAFE_NO_PAD.encode(challenge.as_bytes()),
            ),
            ("code_challenge_method", "S256"),
        ]);
        query.extend_pairs(&settings.parameters);
        if authorization.fresh_since.is_some() {
            query.append_pair("max_age", "0");
        }

        let separator = if page.contains('?') { '&' } else { '?' };
        Ok(format!("{page}{separator}{}", query.finish()))
    }

    /// Spends the code that the browser has brought back.
    pub(crate) async fn authenticate(
        &self,
        code: &str,
        authorization: &Authorization,
    ) -> Result<Authenticated, Failure> {
        let _place = self.oidc.places.take(self.settings()).await?;
        let asked = Instant::now();

        let Some(tokens) = self
            .ask_for_tokens(Grant::Code(code, authorization))
            .await?
        else {
            let cause = "the provider has refused the code (invalid_grant). It may be old or used";
            return Err(Failure::Untrusted(cause.to_owned()));
        };
        let Some(id_token) = &tokens.id_token else {
            let cause = self
                .oidc
                .about("scopes", "the provider has sent no ID token");
            return Err(Failure::Untrusted(cause));
        };

        let claims = self.verify(id_token).await?;
        id_token::require_login(&claims, authorization, chrono::Utc::now())
            .map_err(|cause| Failure::Untrusted(format!("the ID token {cause}")))?;

        let account = self.account(claims, &tokens).await?;
        self.log().success();
        Ok(Authenticated {
            account,
            refresh_token: tokens.refresh_token,
            asked,
        })
    }
}

impl Users<'_, Provider<'_>> {
    /// `None` is a refusal, which is in the log.
    pub(crate) async fn admit(&self, login: &Authenticated) -> Result<Option<Tie>, Failure> {
        let provider = self.source;
        let user = self.user_for(&login.account).await?;

        // Some providers give a refresh token only at the first login, so an earlier one stays.
        if let Some(user) = user {
            match &login.refresh_token {
                Some(token) => {
                    let interval = provider.settings().recheck;
                    let keys = provider.encryption_keys;
                    self.stored
                        .store_refresh_token(user, token, interval, keys)
                        .await?;
                }
                None => provider.warn_of_no_refresh_token(),
            }
        }

        self.follow(std::slice::from_ref(&login.account), login.asked)
            .await?;
        if user.is_none() {
            return Ok(None);
        }
        Ok(self.stored.tie_to(&login.account.id).await?)
    }
}

impl Provider<'_> {
    fn warn_of_no_refresh_token(&self) {
        let cause = format!(
            "the provider gave no refresh token. A user who has none is not checked again: their \
             sessions last max_age, which is {}, and they can have no API token. Allow refresh \
             tokens for this client there. Some providers also need `parameters = {{ prompt = \
             \"consent\" }}`",
            humantime::format_duration(self.oidc.settings.max_age)
        );
        self.log().advice(self.oidc.about("scopes", cause));
    }
}

impl Source for Provider<'_> {
    fn settings(&self) -> &SourceSettings {
        &self.oidc.settings.source
    }

    fn log(&self) -> &SourceLog {
        &self.oidc.log
    }

    fn name_setting(&self) -> &'static str {
        "name_claim"
    }

    async fn ask_about(
        &self,
        users: &SourceUsers<'_>,
        tie: &Tie,
    ) -> Result<Option<Account>, Failure> {
        self.ask_about_holder(users, tie).await
    }
}
