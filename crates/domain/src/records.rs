//! Stored records, and the shape they have on the wire.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::TimeDelta;
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use crate::{
    Fields, GroupId, Invalid, Json, LoginMethod, Name, Purpose, SecretDigest, SessionId, TenantId,
    Time, TokenId, UserId, format_time, parse_time,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Meta {
    pub creator: UserId,
    pub created: Time,
    pub updated: Option<Time>,
}

impl Meta {
    /// Reads what [`Serialize`] writes.
    pub fn from_wire(meta: &serde_json::Value) -> Result<Self, Invalid> {
        let time = |key: &str| {
            let time = meta[key].as_str().and_then(parse_time);
            time.ok_or_else(|| Invalid(format!("_meta.{key} is not a time")))
        };

        let Some(creator) = meta["creator"].as_str().and_then(UserId::parse) else {
            return Err(Invalid::new("_meta.creator is not an id"));
        };
        let created = time("created")?;
        let updated = if meta["updated"].is_null() {
            None
        } else {
            Some(time("updated")?)
        };

        Ok(Self {
            creator,
            created,
            updated,
        })
    }

    fn with<M>(self, more: M) -> MetaWith<M> {
        MetaWith { meta: self, more }
    }
}

#[derive(Serialize)]
struct MetaWith<M> {
    #[serde(flatten)]
    meta: Meta,
    #[serde(flatten)]
    more: M,
}

impl Serialize for Meta {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("creator", &self.creator)?;
        map.serialize_entry("created", &format_time(self.created))?;
        if let Some(updated) = self.updated {
            map.serialize_entry("updated", &format_time(updated))?;
        }
        map.end()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct User {
    pub name: Name,
    pub id: UserId,
    pub meta: Meta,
    /// An object.
    pub fields: Json,
    pub disabled: bool,
}

impl User {
    /// The wire shape, with the keys of `more` in `_meta`, where no custom field can clash.
    pub fn with_meta(&self, more: impl Serialize) -> impl Serialize {
        #[derive(Serialize)]
        struct Wire<'a, M> {
            username: &'a Name,
            _id: UserId,
            _meta: MetaWith<M>,
            #[serde(flatten)]
            fields: Fields,
        }

        Wire {
            username: &self.name,
            _id: self.id,
            _meta: self.meta.with(more),
            fields: self.fields.fields(),
        }
    }
}

impl Serialize for User {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.with_meta(()).serialize(serializer)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Group {
    pub id: GroupId,
    pub name: Name,
    pub members: Vec<UserId>,
    /// Of those members whose membership expires.
    pub members_until: BTreeMap<UserId, Time>,
    pub meta: Meta,
    /// An object.
    pub fields: Json,
}

impl Group {
    /// Like [`User::with_meta`].
    pub fn with_meta(&self, more: impl Serialize) -> impl Serialize {
        #[derive(Serialize)]
        struct Wire<'a, M> {
            // RAD Server's documents say `name`, and its client reads `groupname`.
            groupname: &'a Name,
            name: &'a Name,
            users: &'a [UserId],
            _meta: MetaWith<M>,
            #[serde(flatten)]
            fields: Fields,
        }

        Wire {
            groupname: &self.name,
            name: &self.name,
            users: &self.members,
            _meta: self.meta.with(more),
            fields: self.fields.fields(),
        }
    }
}

impl Serialize for Group {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.with_meta(()).serialize(serializer)
    }
}

/// A user's place in a group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Membership {
    pub group: Name,
    /// `None` is for good.
    pub until: Option<Time>,
}

impl Membership {
    pub fn permanent(group: Name) -> Self {
        Self { group, until: None }
    }

    pub fn holds_at(&self, time: Time) -> bool {
        self.until.is_none_or(|until| time < until)
    }
}

/// What a decision needs to know of a logged-in user.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    pub id: UserId,
    pub name: Name,
    pub groups: Vec<Name>,
    /// The user is their own creator.
    pub signed_up: bool,
}

impl Identity {
    pub fn new(user: &User, groups: Vec<Name>) -> Self {
        Self {
            id: user.id,
            name: user.name.clone(),
            groups,
            signed_up: user.meta.creator == user.id,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Session {
    pub id: SessionId,
    pub user: UserId,
    pub username: Name,
    /// As [`Purpose::as_str`] gives it. Version 0.1 stored none.
    pub kind: Option<String>,
    /// As [`LoginMethod::as_str`] gives it. Version 0.1 stored none.
    pub login_method: Option<String>,
    pub has_second_factor: bool,
    pub created: Time,
    pub last_used: Time,
}

impl Session {
    /// Where it is used, in a word for an operator.
    pub fn kind_in_words(&self) -> &str {
        match self.kind.as_deref() {
            Some(kind) if kind == Purpose::Api.as_str() => "API",
            Some(kind) if kind == Purpose::SignIn.as_str() => "browser",
            Some(kind) => kind,
            None => "unknown",
        }
    }

    /// How its user logged in, as in "password and code".
    pub fn login_in_words(&self) -> String {
        let stored = self.login_method.as_deref().unwrap_or("unknown");
        let method = match LoginMethod::stored(stored) {
            Some(method) => method.in_words(),
            None => stored,
        };

        if self.has_second_factor {
            format!("{method} and code")
        } else {
            method.to_owned()
        }
    }
}

/// What is known of an API token, which is never the token itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ApiToken {
    pub id: TokenId,
    pub user: UserId,
    pub username: Name,
    pub name: Name,
    /// The rule keys that it is narrowed to, if any.
    pub only: Vec<String>,
    pub created: Time,
    /// `None` is never.
    pub expires: Option<Time>,
    pub last_used: Option<Time>,
}

impl ApiToken {
    pub fn has_expired(&self, now: Time) -> bool {
        self.expires.is_some_and(|expires| expires <= now)
    }
}

/// When sessions expire. `None` is never.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionLimits {
    pub idle_timeout: Option<Duration>,
    pub max_age: Option<Duration>,
}

impl SessionLimits {
    pub const NONE: Self = Self {
        idle_timeout: None,
        max_age: None,
    };

    /// The creation time and the last use that a session must be later than, to be live at `now`.
    pub fn cutoffs(self, now: Time) -> (Time, Time) {
        (cutoff(self.max_age, now), cutoff(self.idle_timeout, now))
    }

    pub fn is_live(self, created: Time, last_used: Time, now: Time) -> bool {
        let (created_after, used_after) = self.cutoffs(now);
        created > created_after && last_used > used_after
    }
}

/// The time that is `limit` before `now`. No limit, or one that reaches further back, gives 1970.
fn cutoff(limit: Option<Duration>, now: Time) -> Time {
    let limit = limit.and_then(|limit| TimeDelta::from_std(limit).ok());

    match limit.and_then(|limit| now.checked_sub_signed(limit)) {
        Some(time) => time.max(Time::UNIX_EPOCH),
        None => Time::UNIX_EPOCH,
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tenant {
    pub id: TenantId,
    pub name: Name,
    /// Without one, no request can name this tenant.
    pub secret: Option<SecretDigest>,
    pub disabled: bool,
    pub created: Time,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Time {
        Time::from_timestamp(1_000_000 + seconds, 0).unwrap()
    }

    #[test]
    fn a_session_ends_at_whichever_limit_comes_first() {
        let limits = SessionLimits {
            idle_timeout: Some(Duration::from_secs(10)),
            max_age: Some(Duration::from_secs(60)),
        };

        assert!(limits.is_live(at(0), at(0), at(9)));
        assert!(!limits.is_live(at(0), at(0), at(10)));
        assert!(limits.is_live(at(0), at(55), at(59)));
        assert!(!limits.is_live(at(0), at(59), at(60)));
    }

    #[test]
    fn a_limit_too_long_to_subtract_ends_no_session() {
        let endless = SessionLimits {
            idle_timeout: None,
            max_age: Some(Duration::MAX),
        };

        assert!(endless.is_live(at(0), at(0), at(1 << 32)));
    }
}
