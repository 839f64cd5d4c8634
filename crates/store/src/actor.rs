//! Who is making a change, and from where.

use std::net::IpAddr;

use ems_domain::{Name, TokenId, User, UserId};

#[derive(Debug, Clone)]
pub struct Actor {
    pub kind: ActorKind,
    pub address: Option<IpAddr>,
}

#[derive(Debug, Clone)]
pub enum ActorKind {
    User(UserId, Name),
    /// A user, by one of their API tokens.
    Token(UserId, Name, TokenId),
    Anonymous,
    Master,
    /// With the operating system's account that ran it.
    Emsctl(String),
    /// A server, on nobody's request.
    Server,
    /// A server, on the word of this directory or provider.
    Source(String),
}

impl Actor {
    pub const SERVER: Self = Self {
        kind: ActorKind::Server,
        address: None,
    };

    /// The `_meta.creator` of what this actor makes.
    pub(crate) fn creator(&self) -> UserId {
        match &self.kind {
            ActorKind::User(id, _) | ActorKind::Token(id, ..) => *id,
            ActorKind::Anonymous => UserId::ANONYMOUS,
            ActorKind::Master | ActorKind::Emsctl(_) | ActorKind::Server | ActorKind::Source(_) => {
                UserId::SYSTEM
            }
        }
    }

    /// The same caller, once they have shown who they are.
    pub(crate) fn as_user(&self, user: &User) -> Self {
        Self {
            kind: ActorKind::User(user.id, user.name.clone()),
            address: self.address,
        }
    }
}
