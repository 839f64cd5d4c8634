//! The console's one cookie. Before login it is just a random value, from which the CSRF token is made.

use actix_web::http::header::{COOKIE, SET_COOKIE};
use actix_web::{HttpRequest, HttpResponse};
use ems_domain::{Purpose, SecretDigest, Token, TokenHash};

use super::BASE;
use crate::http::error::ApiError;

const NAME: &str = "ems_console";

pub(super) struct Cookie {
    value: String,
    is_secure: bool,
}

impl Cookie {
    /// The one that was sent, or else a new one.
    pub(super) fn of(request: &HttpRequest, is_secure: bool) -> Result<Self, ApiError> {
        let pairs = request
            .headers()
            .get_all(COOKIE)
            .flat_map(|header| header.as_bytes().split(|byte| *byte == b';'));
        let values = pairs
            .filter(|pair| is_console_cookie(pair))
            .filter_map(|pair| str::from_utf8(pair).ok()?.split_once('='));
        match values
            .map(|(_, value)| value.trim())
            .find(|value| TokenHash::of(value.as_bytes(), Purpose::Console).is_some())
        {
            Some(value) => Ok(Self {
                value: value.to_owned(),
                is_secure,
            }),
            None => Ok(Self {
                value: Token::generate(Purpose::Console)
                    .map_err(ApiError::outage)?
                    .expose()
                    .to_owned(),
                is_secure,
            }),
        }
    }

    pub(super) fn holding(&self, token: &Token) -> Self {
        Self {
            value: token.expose().to_owned(),
            is_secure: self.is_secure,
        }
    }

    pub(super) fn session(&self) -> Option<TokenHash> {
        TokenHash::of(self.value.as_bytes(), Purpose::Console)
    }

    /// It gives nothing of the cookie away, and only someone who can read our pages knows it.
    pub(super) fn csrf_token(&self) -> String {
        SecretDigest::of(format!("csrf {}", self.value)).to_hex()
    }

    pub(super) fn set_on(&self, mut response: HttpResponse) -> HttpResponse {
        let secure = if self.is_secure { "; Secure" } else { "" };
        if let Ok(header) = format!(
            "{NAME}={}; Path={BASE}; HttpOnly; SameSite=Strict{secure}",
            self.value
        )
        .try_into()
        {
            response.headers_mut().append(SET_COOKIE, header);
        }
        response
    }
}

/// Whether `name=value`, from a Cookie or a Set-Cookie header, is ours.
pub(crate) fn is_console_cookie(pair: &[u8]) -> bool {
    pair.split(|byte| *byte == b'=')
        .next()
        .is_some_and(|name| name.trim_ascii() == NAME.as_bytes())
}

/// A Cookie header less ours, or `None` if it does not hold ours.
pub(crate) fn without_console_cookie(header: &[u8]) -> Option<Vec<u8>> {
    let pairs = || header.split(|byte| *byte == b';');
    let others = || {
        pairs()
            .filter(|pair| !is_console_cookie(pair))
            .map(<[u8]>::trim_ascii)
            .collect::<Vec<_>>()
            .join(&b"; "[..])
    };
    pairs().any(is_console_cookie).then(others)
}
