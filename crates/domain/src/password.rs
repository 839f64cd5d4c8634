//! Passwords and their bcrypt hashes.

mod formats;
mod hash;

use std::borrow::Cow;

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

pub use self::hash::PasswordHash;
use crate::{Invalid, NoRandomness, random_bytes};

const MAX_BYTES: usize = 1024;
/// bcrypt ignores the bytes after these.
const BCRYPT_MAX_BYTES: usize = 72;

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
        let length = self.expose().chars().count();
        if length == 0 {
            return Err(Invalid::new("the password is empty"));
        }
        if length < min_length {
            return Err(Invalid(format!(
                "the password is shorter than {min_length} characters (passwords.min_length)"
            )));
        }

        Ok(())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    /// Slow by design. `cost` is held to [`PasswordHash::COSTS`].
    pub fn hash(&self, cost: u32) -> Result<PasswordHash, NoRandomness> {
        let composed = self.composed();
        let salt = random_bytes()?;

        Ok(PasswordHash::compute(&composed.bcrypt_input(), cost, salt))
    }

    /// Whether this is the password behind `hash`, in whichever way a keyboard composed its
    /// accents.
    ///
    /// The work of a failure depends on what was typed and on `cost` alone, so it does not tell
    /// which names exist. Only a hash of a higher cost than `cost` takes more.
    pub fn verify(&self, hash: Option<&PasswordHash>, cost: u32) -> bool {
        self.spellings()
            .iter()
            .any(|spelling| spelling.verify_exactly(hash, cost))
    }

    /// Whether the text is this password, however either is composed.
    pub(crate) fn is(&self, text: &str) -> bool {
        text.nfc().eq(self.expose().nfc())
    }

    /// What stands before the last `count` characters, and those.
    pub(crate) fn split_end(&self, count: usize) -> (Self, &str) {
        let text = self.expose();
        let starts = text.char_indices().map(|(start, _)| start);
        let cut = starts.rev().take(count).last().unwrap_or(0);

        (Self(text[..cut].into()), &text[cut..])
    }

    fn composed(&self) -> Self {
        Self(self.expose().nfc().collect::<String>().into())
    }

    fn decomposed(&self) -> Self {
        Self(self.expose().nfd().collect::<String>().into())
    }

    /// New hashes are of the composed form. Version 0.1 and other systems hashed whatever was sent.
    fn spellings(&self) -> Vec<Self> {
        let mut spellings = vec![self.composed()];

        for other in [self.clone(), self.decomposed()] {
            let is_listed = spellings
                .iter()
                .any(|listed| listed.expose() == other.expose());
            if !is_listed {
                spellings.push(other);
            }
        }
        spellings
    }

    /// A failure takes the work of one hash at `cost`, also with no hash or a weaker one.
    fn verify_exactly(&self, hash: Option<&PasswordHash>, cost: u32) -> bool {
        let Some(hash) = hash else {
            self.waste_work(cost);
            return false;
        };

        if hash.is_of(&self.bcrypt_input()) {
            return true;
        }

        // Each cost doubles the one before, so these add up to the work still owed.
        for lower_cost in hash.cost()..cost {
            self.waste_work(lower_cost);
        }
        false
    }

    /// Takes as long as a hash at `cost`.
    fn waste_work(&self, cost: u32) {
        let unused = PasswordHash::compute(&self.bcrypt_input(), cost, [0; 16]);
        // Keeps the compiler from leaving the work out.
        std::hint::black_box(unused);
    }

    /// A password longer than bcrypt reads goes in as its digest. The leading 0xFF never occurs
    /// in UTF-8, so that digest cannot itself be typed as a password.
    fn bcrypt_input(&self) -> Cow<'_, [u8]> {
        let bytes = self.expose().as_bytes();
        if bytes.len() <= BCRYPT_MAX_BYTES {
            return Cow::Borrowed(bytes);
        }

        let digest = hex::encode(Sha256::digest(bytes));
        Cow::Owned([&[0xFF], digest.as_bytes()].concat())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    const COMPOSED: &str = "ma\u{f1}ana-\u{e9}";
    const DECOMPOSED: &str = "man\u{303}ana-e\u{301}";
    const MIXED: &str = "ma\u{f1}ana-e\u{301}";

    const CONFIGURED_COST: u32 = 7;
    const ROUNDS_OF_ONE_HASH: u32 = 1 << CONFIGURED_COST;

    thread_local! {
        static ROUNDS: Cell<u32> = const { Cell::new(0) };
    }

    /// Called at each run of bcrypt, so that its work is measured without a clock.
    pub(super) fn count_rounds(cost: u32) {
        ROUNDS.set(ROUNDS.get() + (1 << cost));
    }

    /// Whether the password is accepted, and how many rounds of bcrypt that takes.
    fn attempt(tried: &str, hash: Option<&PasswordHash>) -> (bool, u32) {
        ROUNDS.set(0);
        let is_accepted = password(tried).verify(hash, CONFIGURED_COST);
        (is_accepted, ROUNDS.get())
    }

    fn password(text: &str) -> Password {
        Password::parse(text).unwrap()
    }

    fn opens(set: &str, tried: &str) -> bool {
        let hash = password(set).hash(4).unwrap();
        password(tried).verify(Some(&hash), 4)
    }

    #[test]
    fn an_unknown_name_takes_the_work_of_one_hash() {
        assert_eq!(attempt("sesame", None), (false, ROUNDS_OF_ONE_HASH));
    }

    #[test]
    fn a_right_and_a_wrong_password_both_take_the_work_of_one_hash() {
        let hash = password("sesame").hash(CONFIGURED_COST).unwrap();

        assert_eq!(attempt("sesame", Some(&hash)), (true, ROUNDS_OF_ONE_HASH));
        assert_eq!(attempt("barley", Some(&hash)), (false, ROUNDS_OF_ONE_HASH));
    }

    #[test]
    fn a_failure_against_a_weaker_hash_takes_the_work_of_one_hash() {
        for cost in 4..CONFIGURED_COST {
            let hash = password("sesame").hash(cost).unwrap();

            let outcome = attempt("barley", Some(&hash));
            assert_eq!(outcome, (false, ROUNDS_OF_ONE_HASH), "cost {cost}");
        }
    }

    #[test]
    fn a_failure_with_accents_takes_one_hash_for_each_spelling_whatever_is_stored() {
        let weaker = password("sesame").hash(4).unwrap();
        let current = password("sesame").hash(CONFIGURED_COST).unwrap();

        for (tried, spellings) in [(COMPOSED, 2), (DECOMPOSED, 2), (MIXED, 3)] {
            for hash in [None, Some(&weaker), Some(&current)] {
                let expected = (false, spellings * ROUNDS_OF_ONE_HASH);
                assert_eq!(attempt(tried, hash), expected, "{tried:?}");
            }
        }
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

    #[test]
    fn composition_does_not_count() {
        for set in [COMPOSED, DECOMPOSED, MIXED] {
            for tried in [COMPOSED, DECOMPOSED, MIXED] {
                assert!(opens(set, tried), "{set:?} {tried:?}");
            }
        }
    }

    #[test]
    fn accents_count() {
        for set in [COMPOSED, DECOMPOSED, MIXED] {
            assert!(!opens(set, "manana-e"), "{set:?}");
        }
    }

    #[test]
    fn a_hash_of_the_bytes_as_sent_still_opens() {
        for (set, tried) in [(DECOMPOSED, COMPOSED), (DECOMPOSED, MIXED), (MIXED, MIXED)] {
            let hash = PasswordHash::parse(&bcrypt::hash(set, 4).unwrap()).unwrap();

            assert!(password(tried).verify(Some(&hash), 4), "{set:?} {tried:?}");
        }
    }

    #[test]
    fn a_password_without_accents_costs_one_hash() {
        assert_eq!(password("sesame").spellings().len(), 1);
    }

    #[test]
    fn the_digest_of_a_long_password_is_not_the_password() {
        let long = "x".repeat(100);

        assert!(!opens(&long, &hex::encode(Sha256::digest(&long))));
    }

    #[test]
    fn a_short_password_is_plain_bcrypt() {
        let hash = password("sesame").hash(5).unwrap();

        assert!(bcrypt::verify("sesame", hash.expose()).unwrap());
        assert_eq!(hash.cost(), 5);
    }

    #[test]
    fn debug_output_hides_the_password_and_its_hash() {
        let password = password("sesame");
        let shown = format!("{password:?} {:?}", password.hash(4).unwrap());

        assert!(!shown.contains("sesame"), "{shown}");
        assert!(!shown.contains("$2"), "{shown}");
    }
}
