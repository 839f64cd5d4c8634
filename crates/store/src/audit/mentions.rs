//! Mentions: the keys by which a search finds the entries about a user, a group or a rule.

use ems_domain::{Name, SecretDigest, TokenId, UserId, fold};

pub(crate) fn mention_user_id(id: UserId) -> String {
    format!("user:{id}")
}

/// By name, or by id if that is what `entry` is.
pub(crate) fn mention_user(entry: &str) -> String {
    match UserId::parse(entry) {
        Some(id) => mention_user_id(id),
        None => format!("user:{}", fold(entry)),
    }
}

/// What people type as an unknown name is often their password. So only 24 bits of a digest are
/// kept: enough to find the entries for a name, and too few to recover it.
pub(crate) fn mention_unknown_name(name: &Name) -> String {
    let digest = SecretDigest::of(name.key()).to_hex();
    format!("unknown:{}", &digest[..6])
}

pub(crate) fn mention_token(id: TokenId) -> String {
    format!("token:{id}")
}

pub(super) fn token_in(mention: &str) -> Option<TokenId> {
    TokenId::parse(mention.strip_prefix("token:")?)
}

pub(crate) fn mention_group(name: &str) -> String {
    format!("group:{}", fold(name))
}

pub(crate) fn mention_rule(key: &str) -> String {
    format!("rule:{}", fold(key))
}
