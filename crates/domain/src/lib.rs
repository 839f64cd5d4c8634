//! Users, groups, sessions and tenants, and the checked types they are made of.
//!
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod account;
mod body;
mod deadline;
mod field_names;
mod fields;
mod id;
mod json;
mod misplaced;
mod name;
mod password;
mod query;
mod records;
mod repeats;
mod second_factor;
mod secret;
mod text;
mod throttle;
mod time;
mod token;

pub use account::{Account, former_name};
pub use body::{GroupBody, LoginBody, UserBody};
pub use deadline::{Deadline, USUAL_LINK_LIFE};
pub use field_names::{PasswordField, field_words, is_in, is_typed_as_password, suggests_secret};
pub use fields::{FieldPatch, Record};
pub use id::{GroupId, SessionId, TenantId, TokenId, UserId};
pub use json::{Fields, Json, parse_object};
pub use name::Name;
pub use password::{Password, PasswordHash};
pub use query::{Column, Condition, ListQuery, Operator, Sort};
pub use records::{
    ApiToken, Group, Identity, Membership, Meta, Session, SessionLimits, Tenant, User,
};
pub use repeats::remove_repeats;
pub use second_factor::{Code, RecoveryCode, TotpSecret, wait_after_wrong_codes};
pub use secret::{EncryptionKey, SecretDigest, random_secret};
pub use text::{Printable, closest, count, did_you_mean, fold, printable_json, quoted};
pub use throttle::{EarlierAttempt, Throttle, ThrottleLimits, throttled_address};
pub use time::{Time, format_time, parse_time, show_time};
pub use token::{
    LoginMethod, Purpose, Token, TokenHash, holds_api_token, is_meant_as_api_token,
    without_api_tokens,
};

/// Input that was refused, with the cause in words for the person who sent it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    pub fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}

/// The operating system gave no random bytes, so nothing secret can be made.
#[derive(Debug, thiserror::Error)]
#[error("the system's source of randomness failed: {0}")]
pub struct NoRandomness(getrandom::Error);

fn random_bytes<const N: usize>() -> Result<[u8; N], NoRandomness> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(NoRandomness)?;
    Ok(bytes)
}
