//! Ids: UUIDs that are written in upper case and read in either.

use std::fmt;

use serde::{Deserialize, Serialize};
use uuid::Uuid;
use uuid::fmt::{Braced, Hyphenated};

/// Reads the hyphenated form only, with or without braces. 32 bare hex digits stay free for names.
pub(crate) fn parse_uuid(text: &str) -> Option<Uuid> {
    match text.len() {
        Hyphenated::LENGTH | Braced::LENGTH => Uuid::try_parse(text).ok(),
        _ => None,
    }
}

macro_rules! id_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
        #[serde(transparent)]
        pub struct $name(Uuid);

        impl $name {
            pub fn random() -> Self {
                Self(Uuid::new_v4())
            }

            pub fn parse(text: &str) -> Option<Self> {
                parse_uuid(text).map(Self)
            }

            pub fn uuid(self) -> Uuid {
                self.0
            }
        }

        impl From<Uuid> for $name {
            fn from(uuid: Uuid) -> Self {
                Self(uuid)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str(self.0.hyphenated().encode_upper(&mut Uuid::encode_buffer()))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, out)
            }
        }

        impl Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }
    };
}

id_type!(
    /// Names a user for life, across renames.
    UserId
);
id_type!(
    /// Tells a group from a later one of the same name.
    GroupId
);
id_type!(
    /// Names a session without being its token.
    SessionId
);
id_type!(
    /// Names an API token without being it.
    TokenId
);
id_type!(
    /// Names a tenant.
    TenantId
);

impl UserId {
    /// The creator of what MasterSecret and `emsctl` make.
    pub const SYSTEM: Self = Self(Uuid::from_u128(1));
    /// The creator of what a caller without a session makes.
    pub const ANONYMOUS: Self = Self(Uuid::nil());

    /// One of the two ids above, which no user may have: they would count as the creator of
    /// others' records.
    pub fn is_reserved(self) -> bool {
        self == Self::SYSTEM || self == Self::ANONYMOUS
    }
}

impl TenantId {
    /// RAD Server's default tenant.
    pub const DEFAULT: Self = Self(Uuid::from_u128(1));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_case_is_read_and_upper_case_is_written() {
        for text in [
            "04c3b621-a056-49cf-8c56-d18e8363f58e",
            "{04C3B621-A056-49CF-8C56-D18E8363F58E}",
        ] {
            assert_eq!(
                UserId::parse(text).unwrap().to_string(),
                "04C3B621-A056-49CF-8C56-D18E8363F58E"
            );
        }
    }

    #[test]
    fn bare_hex_digits_are_no_id() {
        assert_eq!(UserId::parse("04c3b621a05649cf8c56d18e8363f58e"), None);
    }
}
