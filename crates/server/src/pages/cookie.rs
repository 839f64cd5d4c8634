//! The console's one cookie. Before login it is just a random value, from which the CSRF token is
//! made.

use actix_web::http::header::SET_COOKIE;
use actix_web::{HttpRequest, HttpResponse};
use ems_domain::{Purpose, Token, TokenHash};

use super::CONSOLE_PATH;
use super::form::csrf_token;
use crate::http::cookies::{self, CONSOLE};
use crate::http::error::ApiError;

pub(crate) struct Cookie {
    value: String,
    is_secure: bool,
}

impl Cookie {
    /// The one that was sent, or else a new one.
    pub(super) fn of(request: &HttpRequest, is_secure: bool) -> Result<Self, ApiError> {
        let sent = cookies::sent(request)
            .filter(|(name, _)| *name == CONSOLE.as_bytes())
            .find_map(|(_, value)| as_token(value));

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

    pub(super) fn csrf_token(&self) -> String {
        csrf_token(self.value.as_bytes())
    }

    pub(crate) fn set_on(&self, mut response: HttpResponse) -> HttpResponse {
        let value = &self.value;
        let mut header =
            format!("{CONSOLE}={value}; Path={CONSOLE_PATH}; HttpOnly; SameSite=Strict");
        if self.is_secure {
            header.push_str("; Secure");
        }

        if let Ok(header) = header.try_into() {
            response.headers_mut().append(SET_COOKIE, header);
        }
        response
    }
}

fn as_token(value: &[u8]) -> Option<&str> {
    TokenHash::of(value, Purpose::Console)?;
    str::from_utf8(value).ok()
}
