//! A bcrypt hash. All of bcrypt's work is done here.

use std::fmt;
use std::ops::RangeInclusive;

use super::formats::is_like_hash;
use crate::Invalid;

#[derive(Clone, PartialEq, Eq)]
pub struct PasswordHash(String);

impl PasswordHash {
    /// bcrypt allows 31, at which one login attempt would occupy a core for days.
    pub const COSTS: RangeInclusive<u32> = 4..=20;

    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let Ok(parts) = text.parse::<bcrypt::HashParts>() else {
            return Err(Invalid::new(
                "the password hash is not a bcrypt hash ($2a$, $2b$ or $2y$, 60 characters)",
            ));
        };

        let cost = parts.get_cost();
        if !Self::COSTS.contains(&cost) {
            return Err(Invalid(format!(
                "the password hash has cost {cost}, outside 4 to 20"
            )));
        }

        Ok(Self(text.to_owned()))
    }

    /// Whether a text has the form in which some system stores passwords. Bare hex digits do not
    /// tell.
    pub fn resembles(text: &str) -> bool {
        is_like_hash(text.trim())
    }

    pub fn cost(&self) -> u32 {
        // The 12 in `$2b$12$...`.
        let digits = self.0.get(4..6).unwrap_or_default();
        digits.parse().unwrap_or(0)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    #[expect(
        clippy::expect_used,
        reason = "bcrypt fails only on a cost out of range"
    )]
    pub(super) fn compute(input: &[u8], cost: u32, salt: [u8; 16]) -> Self {
        let cost = cost.clamp(*Self::COSTS.start(), *Self::COSTS.end());
        #[cfg(test)]
        super::tests::count_rounds(cost);

        let parts = bcrypt::hash_with_salt(input, cost, salt).expect("the cost is in range");
        Self(parts.format_for_version(bcrypt::Version::TwoB))
    }

    pub(super) fn is_of(&self, input: &[u8]) -> bool {
        #[cfg(test)]
        super::tests::count_rounds(self.cost());

        bcrypt::verify(input, &self.0).unwrap_or(false)
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("PasswordHash([REDACTED])")
    }
}
