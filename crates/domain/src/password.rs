//! Passwords and their bcrypt hashes.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use crate::{Invalid, NoRandomness, random_bytes};

const MAX_BYTES: usize = 1024;
const BCRYPT_READS: usize = 72;

/// How hashes start in crypt(3) and PHP, Django, Werkzeug, LDAP and Spring, PostgreSQL, and ASP.NET Identity.
const HASH_STARTS: &str = "$2$ $2a$ $2b$ $2x$ $2y$ $1$ $5$ $6$ $7$ $y$ $gy$ $apr1$ $P$ $H$ $S$ $wp$ $sha $md5 \
    $argon2 $scrypt $pbkdf2 $bcrypt pbkdf2 U$S$ U$P$ U$H$ bcrypt$ bcrypt_sha256$ argon2$ scrypt$ sha1$ sha256$ md5$ \
    scrypt: {pkcs5 {sha {ssha {md5 {smd5 {crypt} {pbkdf2 {bcrypt} {argon2 {scrypt SCRAM-SHA- AQAAAA";
const SHORTEST_HASH: usize = 26;

#[derive(Debug, Clone)]
pub struct Password(SecretString);

impl Password {
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text.len() > MAX_BYTES {
            return Err(Invalid::new("the password is longer than 1,024 bytes"));
        }
        if text.contains('\0') {
            return Err(Invalid::new("the password holds a NUL character"));
        }
        Ok(Self(text.into()))
    }

    /// Checks a password that is about to be set. One that is only tried may have any length.
    pub fn require_length(&self, min_length: usize) -> Result<(), Invalid> {
        match self.expose().chars().count() {
            0 => Err(Invalid::new("the password is empty")),
            length if length < min_length => Err(Invalid(format!(
                "the password is shorter than {min_length} characters (passwords.min_length)"
            ))),
            _ => Ok(()),
        }
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    /// Slow by design. `cost` is held to [`PasswordHash::COSTS`].
    pub fn hash(&self, cost: u32) -> Result<PasswordHash, NoRandomness> {
        Ok(self.composed().hash_with_salt(cost, random_bytes()?))
    }

    /// Whether this is the password behind `hash`, in whichever way a keyboard composed its accents.
    ///
    /// The work of a failure depends on what was typed and on `cost` alone, so it does not tell which names exist.
    pub fn verify(&self, hash: Option<&PasswordHash>, cost: u32) -> bool {
        self.spellings()
            .iter()
            .any(|spelling| spelling.verify_exactly(hash, cost))
    }

    /// Whether the text is this password, however either is composed.
    pub(crate) fn is(&self, text: &str) -> bool {
        text.nfc().eq(self.expose().nfc())
    }

    fn composed(&self) -> Self {
        Self(self.expose().nfc().collect::<String>().into())
    }

    /// New hashes are of the composed form. Version 0.1 and other systems hashed whatever was sent.
    fn spellings(&self) -> Vec<Self> {
        let decomposed = Self(self.expose().nfd().collect::<String>().into());
        let mut spellings = vec![self.composed()];
        for other in [self.clone(), decomposed] {
            if spellings
                .iter()
                .all(|known| known.expose() != other.expose())
            {
                spellings.push(other);
            }
        }
        spellings
    }

    /// A failure takes the work of one hash at `cost`, also with no hash or a weaker one.
    fn verify_exactly(&self, hash: Option<&PasswordHash>, cost: u32) -> bool {
        let waste = |cost| drop(std::hint::black_box(self.hash_with_salt(cost, [0; 16])));
        let Some(hash) = hash else {
            waste(cost);
            return false;
        };

        let right = bcrypt::verify(self.bcrypt_input(), &hash.0).unwrap_or(false);
        if !right {
            // Each cost doubles the one before, so these add up to the work still owed.
            (hash.cost()..cost).for_each(waste);
        }
        right
    }

    #[expect(
        clippy::expect_used,
        reason = "bcrypt fails only on a cost out of range"
    )]
    fn hash_with_salt(&self, cost: u32, salt: [u8; 16]) -> PasswordHash {
        let cost = cost.clamp(*PasswordHash::COSTS.start(), *PasswordHash::COSTS.end());
        let parts =
            bcrypt::hash_with_salt(self.bcrypt_input(), cost, salt).expect("the cost is in range");
        PasswordHash(parts.format_for_version(bcrypt::Version::TwoB))
    }

    /// A password longer than bcrypt reads goes in as its digest. The leading 0xFF never occurs
    /// in UTF-8, so that digest cannot itself be typed as a password.
    fn bcrypt_input(&self) -> Cow<'_, [u8]> {
        let bytes = self.expose().as_bytes();
        if bytes.len() <= BCRYPT_READS {
            return Cow::Borrowed(bytes);
        }
        Cow::Owned([&[0xFF], hex::encode(Sha256::digest(bytes)).as_bytes()].concat())
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct PasswordHash(String);

impl PasswordHash {
    /// bcrypt allows 31, at which one login attempt would occupy a core for days.
    pub const COSTS: RangeInclusive<u32> = 4..=20;

    pub fn parse(text: &str) -> Result<Self, Invalid> {
        match text
            .parse::<bcrypt::HashParts>()
            .map(|parts| parts.get_cost())
        {
            Ok(cost) if Self::COSTS.contains(&cost) => Ok(Self(text.to_owned())),
            Ok(cost) => Err(Invalid(format!(
                "the password hash has cost {cost}, outside 4 to 20"
            ))),
            Err(_) => Err(Invalid::new(
                "the password hash is not a bcrypt hash ($2a$, $2b$ or $2y$, 60 characters)",
            )),
        }
    }

    /// Whether a text has the form in which some system stores passwords. Bare hex digits do not tell.
    pub fn resembles(text: &str) -> bool {
        let text = text.trim();
        let starts_with = |start: &str| {
            text.get(..start.len())
                .is_some_and(|own| own.eq_ignore_ascii_case(start))
        };
        let is_hex_after = |start: &str, digits: usize| {
            let rest = text.strip_prefix(start).unwrap_or_default();
            rest.len() == digits && rest.bytes().all(|byte| byte.is_ascii_hexdigit())
        };

        // As MySQL and an older PostgreSQL store them.
        is_hex_after("*", 40)
            || is_hex_after("md5", 32)
            || (text.len() >= SHORTEST_HASH
                && (HASH_STARTS.split(' ').any(starts_with) || has_rounds_and_digest(text)))
    }

    pub fn cost(&self) -> u32 {
        self.0
            .get(4..6)
            .and_then(|digits| digits.parse().ok())
            .unwrap_or(0)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// Hand-made formats such as `sha256:1000:SALT:DIGEST`.
fn has_rounds_and_digest(text: &str) -> bool {
    let parts: Vec<_> = text.split([':', '$']).collect();
    let is_encoded = |part: &&str| {
        part.chars()
            .all(|c| c.is_ascii_alphanumeric() || "+/=._-".contains(c))
    };
    let is_rounds = |part: &&str| part.parse::<u32>().is_ok_and(|rounds| rounds >= 1_000);

    parts.len() >= 3
        && parts.iter().all(is_encoded)
        && parts.iter().any(is_rounds)
        && parts.last().is_some_and(|last| is_like_digest(last))
}

/// Hex or base64, unlike a UUID or words with hyphens between them.
fn is_like_digest(text: &str) -> bool {
    let has = |is_of_kind: fn(char) -> bool| text.contains(is_of_kind);
    let is_hex = text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let has_both_cases = has(char::is_uppercase) && has(char::is_lowercase);
    let is_like_words = text.contains(['-', '.', '_']) && !has(char::is_numeric);

    (is_hex && text.len() >= 32) || (has_both_cases && !is_like_words && text.len() >= 16)
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("PasswordHash([REDACTED])")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opens(set: &str, tried: &str) -> bool {
        let hash = Password::parse(set).unwrap().hash(4).unwrap();
        Password::parse(tried).unwrap().verify(Some(&hash), 4)
    }

    #[test]
    fn every_byte_counts() {
        for length in [70, 71, 72, 73, 1023] {
            let stem = "x".repeat(length);
            assert!(opens(&stem, &stem));
            assert!(!opens(&stem, &format!("{stem}a")), "{length}");
            assert!(!opens(&format!("{stem}a"), &stem), "{length}");
            assert!(!opens(&format!("{stem}a"), &format!("{stem}b")), "{length}");
        }
    }

    const COMPOSED: &str = "ma\u{f1}ana-\u{e9}";
    const DECOMPOSED: &str = "man\u{303}ana-e\u{301}";
    const MIXED: &str = "ma\u{f1}ana-e\u{301}";

    #[test]
    fn composition_does_not_count_but_accents_do() {
        for set in [COMPOSED, DECOMPOSED, MIXED] {
            assert!(
                [COMPOSED, DECOMPOSED, MIXED]
                    .iter()
                    .all(|tried| opens(set, tried)),
                "{set:?}"
            );
            assert!(!opens(set, "manana-e"));
        }
    }

    #[test]
    fn a_hash_of_the_bytes_as_sent_still_opens() {
        for (set, tried) in [(DECOMPOSED, COMPOSED), (DECOMPOSED, MIXED), (MIXED, MIXED)] {
            let hash = PasswordHash::parse(&bcrypt::hash(set, 4).unwrap()).unwrap();
            assert!(
                Password::parse(tried).unwrap().verify(Some(&hash), 4),
                "{set:?} {tried:?}"
            );
        }
    }

    #[test]
    fn a_password_without_accents_costs_one_hash() {
        assert_eq!(Password::parse("sesame").unwrap().spellings().len(), 1);
    }

    #[test]
    fn the_digest_of_a_long_password_is_not_the_password() {
        let long = "x".repeat(100);
        assert!(!opens(&long, &hex::encode(Sha256::digest(&long))));
    }

    #[test]
    fn a_short_password_is_plain_bcrypt() {
        let hash = Password::parse("sesame").unwrap().hash(5).unwrap();
        assert!(bcrypt::verify("sesame", hash.expose()).unwrap());
        assert_eq!(hash.cost(), 5);
    }

    #[test]
    fn debug_output_hides_both() {
        let password = Password::parse("sesame").unwrap();
        let shown = format!("{password:?} {:?}", password.hash(4).unwrap());
        assert!(
            !shown.contains("sesame") && !shown.contains("$2"),
            "{shown}"
        );
    }
}
