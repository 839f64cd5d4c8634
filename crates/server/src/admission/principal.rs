//! Who is calling, and by which credential.
//!
//! The decision, the audit trail, the log, the identity headers and the public `Context` all take
//! their view of a caller from here. No `match` in this file has a catch-all arm, so the compiler
//! lists what a new kind of credential has to say.

use std::net::IpAddr;

use ems_domain::Identity;
use ems_policy::{Caller, Requester};
use ems_store::{Actor, ActorKind};

use crate::cache::{CachedUser, LiveSession, LiveToken};

#[derive(Clone)]
pub(crate) enum Principal {
    Anonymous,
    /// A session token may come with it, which then says who `me` is.
    MasterSecret {
        session: Option<LiveSession>,
    },
    /// The token from a login through the API, in its header.
    ApiSession(LiveSession),
    /// The console's cookie.
    ConsoleSession(LiveSession),
    /// A site's cookie, or that of the sign-in page.
    BrowserSession(LiveSession),
    /// Its limits hold even if the MasterSecret comes with it.
    ApiToken(LiveToken),
}

/// How a caller authenticated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Authentication {
    /// With the MasterSecret, and perhaps a session too.
    Master,
    /// With a session token, an API token or a browser's cookie.
    User,
    /// With neither.
    Anonymous,
}

impl Principal {
    pub(crate) fn session(&self) -> Option<&LiveSession> {
        match self {
            Self::Anonymous | Self::ApiToken(_) => None,
            Self::MasterSecret { session } => session.as_ref(),
            Self::ApiSession(session)
            | Self::ConsoleSession(session)
            | Self::BrowserSession(session) => Some(session),
        }
    }

    pub(crate) fn api_token(&self) -> Option<&LiveToken> {
        match self {
            Self::ApiToken(token) => Some(token),
            Self::Anonymous | Self::MasterSecret { .. } => None,
            Self::ApiSession(_) | Self::ConsoleSession(_) | Self::BrowserSession(_) => None,
        }
    }

    pub(crate) fn cached_user(&self) -> Option<&CachedUser> {
        match self.api_token() {
            Some(token) => Some(&token.user),
            None => Some(&self.session()?.user),
        }
    }

    pub(crate) fn user(&self) -> Option<&Identity> {
        Some(&self.cached_user()?.identity)
    }

    pub(crate) fn authentication(&self) -> Authentication {
        match self {
            Self::Anonymous => Authentication::Anonymous,
            Self::MasterSecret { .. } => Authentication::Master,
            Self::ApiSession(_)
            | Self::ConsoleSession(_)
            | Self::BrowserSession(_)
            | Self::ApiToken(_) => Authentication::User,
        }
    }

    pub(crate) fn is_master(&self) -> bool {
        self.authentication() == Authentication::Master
    }

    /// Whether a person in a browser is calling.
    pub(crate) fn has_cookie(&self) -> bool {
        match self {
            Self::ConsoleSession(_) | Self::BrowserSession(_) => true,
            Self::Anonymous | Self::MasterSecret { .. } => false,
            Self::ApiSession(_) | Self::ApiToken(_) => false,
        }
    }

    /// For the decision.
    pub(crate) fn caller(&self) -> Caller<'_> {
        Caller {
            master: self.is_master(),
            user: self.user(),
            token: self.api_token().map(|token| &token.terms.scope),
        }
    }

    /// For the guards on a change.
    pub(crate) fn requester(&self) -> Requester<'_> {
        match self {
            Self::Anonymous
            | Self::MasterSecret { .. }
            | Self::ApiSession(_)
            | Self::BrowserSession(_)
            | Self::ApiToken(_) => Requester::Api(self.caller()),
            Self::ConsoleSession(session) => Requester::Console(&session.user.identity),
        }
    }

    /// For the audit trail.
    pub(crate) fn actor(&self, address: Option<IpAddr>) -> Actor {
        let kind = match self {
            Self::Anonymous => ActorKind::Anonymous,
            Self::MasterSecret { .. } => ActorKind::Master,
            Self::ApiSession(session)
            | Self::ConsoleSession(session)
            | Self::BrowserSession(session) => {
                let user = &session.user.identity;
                ActorKind::User(user.id, user.name.clone())
            }
            Self::ApiToken(token) => {
                let user = &token.user.identity;
                ActorKind::Token(user.id, user.name.clone(), token.terms.id)
            }
        };

        Actor { kind, address }
    }

    /// For the log.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Anonymous => "anonymous".to_owned(),
            Self::MasterSecret { .. } => "MasterSecret".to_owned(),
            Self::ApiSession(session)
            | Self::ConsoleSession(session)
            | Self::BrowserSession(session) => {
                format!("user {}", session.user.identity.name.as_str())
            }
            Self::ApiToken(token) => {
                let name = token.user.identity.name.as_str();
                format!("user {name}, by the token {}", token.terms.id)
            }
        }
    }
}
