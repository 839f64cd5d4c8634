//! The console's one cookie. Before login it is just a random value, from which the CSRF token is
//! made.

use actix_web::http::header::{COOKIE, SET_COOKIE};
use actix_web::{HttpRequest, HttpResponse};
use ems_domain::{Purpose, SecretDigest, Token, TokenHash};

use super::CONSOLE_PATH;
use crate::http::error::ApiError;

const NAME: &str = "ems_console";

pub(crate) struct Cookie {
    value: String,
    is_secure: bool,
}

impl Cookie {
    /// The one that was sent, or else a new one.
    pub(super) fn of(request: &HttpRequest, is_secure: bool) -> Result<Self, ApiError> {
        let lines = request.headers().get_all(COOKIE);
        let sent = lines
            .flat_map(|line| pairs(line.as_bytes()))
            .find_map(token_in);

        let value = match sent {
            Some(token) => token.to_owned(),
            None => {
                let token = Token::generate(Purpose::Console).map_err(ApiError::outage)?;
                token.expose().to_owned()
            }
        };

        Ok(Self { value, is_secure })
    }

    /// The cookie after a login. It never keeps the earlier value, which someone may have planted.
    pub(crate) fn holding(&self, token: &Token) -> Self {
        Self {
            value: token.expose().to_owned(),
            is_secure: self.is_secure,
        }
    }

    pub(crate) fn token_hash(&self) -> Option<TokenHash> {
        TokenHash::of(self.value.as_bytes(), Purpose::Console)
    }

    /// It gives nothing of the cookie away, and only someone who can read our pages knows it.
    pub(super) fn csrf_token(&self) -> String {
        SecretDigest::of(format!("csrf {}", self.value)).to_hex()
    }

    pub(crate) fn set_on(&self, mut response: HttpResponse) -> HttpResponse {
        let value = &self.value;
        let mut header = format!("{NAME}={value}; Path={CONSOLE_PATH}; HttpOnly; SameSite=Strict");
        if self.is_secure {
            header.push_str("; Secure");
        }

        if let Ok(header) = header.try_into() {
            response.headers_mut().append(SET_COOKIE, header);
        }
        response
    }
}

/// Each `name=value` of a Cookie header.
fn pairs(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|byte| *byte == b';')
}

/// The value of a pair, if the cookie is ours and could be a token.
fn token_in(pair: &[u8]) -> Option<&str> {
    if !is_console_cookie(pair) {
        return None;
    }

    let (_, value) = str::from_utf8(pair).ok()?.split_once('=')?;
    let value = value.trim();

    TokenHash::of(value.as_bytes(), Purpose::Console)?;
    Some(value)
}

/// Whether `name=value`, from a Cookie or a Set-Cookie header, is ours.
pub(crate) fn is_console_cookie(pair: &[u8]) -> bool {
    let name = pair.split(|byte| *byte == b'=').next().unwrap_or_default();
    name.trim_ascii() == NAME.as_bytes()
}

/// A Cookie header less ours, or `None` if it does not hold ours.
pub(crate) fn without_console_cookie(header: &[u8]) -> Option<Vec<u8>> {
    if !pairs(header).any(is_console_cookie) {
        return None;
    }

    let others: Vec<_> = pairs(header)
        .filter(|pair| !is_console_cookie(pair))
        .map(<[u8]>::trim_ascii)
        .collect();
    Some(others.join(b"; ".as_slice()))
}
