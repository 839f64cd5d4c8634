//! The cookies that tie a sign-in to the browser that began it. On a site, a code works only with
//! its nonce. At `signin.url`, the form's CSRF token is made from one, and one marks the sessions
//! of the browser.
//!
//! Each has a name of its own, so that tabs which begin at the same moment do not overwrite one
//! another's.

use actix_web::HttpResponse;
use ems_domain::{Purpose, SecretDigest, Token, TokenHash};

use crate::http::cookies::{self, Jar};
use crate::http::error::ApiError;
use crate::pages::form::csrf_token;

/// More than any browser has, since a nonce is used again once it has arrived.
const MOST_READ: usize = 100;

pub(super) struct Nonce(String);

impl Nonce {
    pub(super) fn all_in(jar: Jar<'_>) -> Vec<Self> {
        let named = jar
            .all()
            .filter(|(name, _)| name.starts_with(cookies::NONCE.as_bytes()));

        named
            .take(MOST_READ)
            .filter_map(|(_, value)| Self::parse(value))
            .filter(|nonce| jar.get(&nonce.cookie_name()) == Some(nonce.0.as_bytes()))
            .collect()
    }

    fn parse(value: &[u8]) -> Option<Self> {
        TokenHash::of(value, Purpose::SignIn)?;
        Some(Self(str::from_utf8(value).ok()?.to_owned()))
    }

    /// One that the browser has, or else a new one.
    pub(super) fn for_browser(jar: Jar<'_>) -> Result<Self, ApiError> {
        if let Some(sent) = Self::all_in(jar).pop() {
            return Ok(sent);
        }

        let random = Token::generate(Purpose::SignIn).map_err(ApiError::outage)?;
        Ok(Self(random.expose().to_owned()))
    }

    /// The same for all tabs, whichever nonce each has in its form.
    pub(super) fn mark_of_browser(jar: Jar<'_>) -> Option<SecretDigest> {
        let nonces = Self::all_in(jar);
        let first = nonces.iter().min_by_key(|nonce| &nonce.0)?;
        Some(first.digest())
    }

    pub(super) fn digests_in(jar: Jar<'_>) -> Vec<SecretDigest> {
        Self::all_in(jar).iter().map(Self::digest).collect()
    }

    pub(super) fn csrf_tokens_in(jar: Jar<'_>) -> Vec<String> {
        Self::all_in(jar).iter().map(Self::csrf_token).collect()
    }

    fn cookie_name(&self) -> String {
        format!("{}{}", cookies::NONCE, &self.0[..8])
    }

    /// What stands for it in a URL and in the database.
    pub(super) fn digest(&self) -> SecretDigest {
        SecretDigest::of(&self.0)
    }

    pub(super) fn csrf_token(&self) -> String {
        csrf_token(self.0.as_bytes())
    }

    pub(super) fn set_on(&self, jar: Jar<'_>, reply: &mut HttpResponse) {
        jar.set(reply, &self.cookie_name(), &self.0);
    }

    pub(super) fn remove_on(&self, jar: Jar<'_>, reply: &mut HttpResponse) {
        jar.remove(reply, &self.cookie_name());
    }
}
