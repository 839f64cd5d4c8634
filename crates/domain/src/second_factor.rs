//! The second factor: codes from an app (TOTP, RFC 6238), and recovery codes.

use std::fmt;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use totp_rs::{Algorithm, Builder, Secret};
use unicode_normalization::UnicodeNormalization;

use crate::{Json, NoRandomness, Password, SecretDigest, Time, UserId, random_bytes};

// Common apps can do nothing else.
const SECRET_BYTES: usize = 20;
const DIGITS: u8 = 6;
const STEP_SECONDS: u64 = 30;

/// For a phone whose clock is a little off, and for the time it takes to type.
const STEPS_EITHER_WAY: u16 = 1;

/// Without i, l, o and u, which are misread.
const RECOVERY_ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
/// 80 bits, which is too many to find from a stolen hash.
const RECOVERY_LENGTH: usize = 16;
const RECOVERY_CODES: usize = 10;

const WRONG_CODES_BEFORE_WAIT: u32 = 5;
const FIRST_WAIT: Duration = Duration::from_secs(60);
/// That makes about two years.
const MOST_DOUBLINGS: u32 = 20;

/// What an app and the server share.
pub struct TotpSecret([u8; SECRET_BYTES]);

impl TotpSecret {
    pub fn generate() -> Result<Self, NoRandomness> {
        random_bytes().map(Self)
    }

    pub fn stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// As apps take it.
    pub fn expose_base32(&self) -> String {
        Secret::new_stack(self.0).to_base32()
    }

    /// The step whose code this is, if that is close enough to `now`. Whether it has been used is
    /// the caller's to judge.
    pub fn step_of(&self, code: &Code, now: Time) -> Option<i64> {
        if !code.is_from_app() {
            return None;
        }

        let totp = Builder::new()
            .with_algorithm(Algorithm::SHA1)
            .with_digits(DIGITS)
            .with_step_duration(STEP_SECONDS)
            .with_skew(STEPS_EITHER_WAY)
            .with_secret(Secret::new_stack(self.0))
            .build()
            .ok()?;

        let step = totp.check(code.0.expose_secret(), now.timestamp().try_into().ok()?)?;
        step.try_into().ok()
    }
}

impl fmt::Debug for TotpSecret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("TotpSecret([REDACTED])")
    }
}

/// What someone has typed as a code, of either kind.
#[derive(Debug, Clone)]
pub struct Code(SecretString);

impl Code {
    /// `None` if nothing is typed. Spaces, hyphens, case and the width of digits do not count.
    pub fn typed(text: &str) -> Option<Self> {
        let code: String = text
            .nfkc()
            .filter(|c| c.is_alphanumeric())
            .map(|c| match c.to_ascii_lowercase() {
                'o' => '0',
                'i' | 'l' => '1',
                other => other,
            })
            .collect();

        (!code.is_empty()).then(|| Self(code.into()))
    }

    /// Version 0.1 ignored the key, so no value is an error. A number has lost its leading zeros.
    pub fn from_json(value: &Json) -> Option<Self> {
        if let Some(text) = value.as_string() {
            return Self::typed(&text);
        }

        let number: u32 = value.as_text().parse().ok()?;
        Self::typed(&format!("{number:06}"))
    }

    /// For a client with only two fields: the password, and the code that was typed after it.
    pub fn split_off(typed: &Password) -> (Password, Option<Self>) {
        let (password, end) = typed.split_end(DIGITS.into());
        (password, Self::typed(end))
    }

    /// Whether it has the shape of a code from an app.
    pub fn is_from_app(&self) -> bool {
        let code = self.0.expose_secret();
        code.len() == usize::from(DIGITS) && code.bytes().all(|byte| byte.is_ascii_digit())
    }

    /// What is stored of it, if it is one of this user's recovery codes.
    pub fn digest_for(&self, user: UserId) -> SecretDigest {
        SecretDigest::of(format!("recovery {user} {}", self.0.expose_secret()))
    }
}

/// A new one, on its way to the user.
#[derive(Debug)]
pub struct RecoveryCode(Code);

impl RecoveryCode {
    pub fn generate_set() -> Result<Vec<Self>, NoRandomness> {
        (0..RECOVERY_CODES).map(|_| Self::generate()).collect()
    }

    fn generate() -> Result<Self, NoRandomness> {
        // 32 divides 256, so each character is as likely as any other.
        let code: String = random_bytes::<RECOVERY_LENGTH>()?
            .iter()
            .map(|byte| char::from(RECOVERY_ALPHABET[usize::from(byte % 32)]))
            .collect();

        Ok(Self(Code(code.into())))
    }

    pub fn digest_for(&self, user: UserId) -> SecretDigest {
        self.0.digest_for(user)
    }

    /// In groups of four, such as `7k2m-x0qd-4hzc-b9ve`.
    pub fn expose(&self) -> String {
        let code = self.0.0.expose_secret();
        let groups: Vec<_> = (0..RECOVERY_LENGTH)
            .step_by(4)
            .map(|start| &code[start..start + 4])
            .collect();

        groups.join("-")
    }
}

/// How long a user must wait after this many wrong codes in a row.
pub fn wait_after_wrong_codes(count: u32) -> Option<Duration> {
    let doublings = count.checked_sub(WRONG_CODES_BEFORE_WAIT)?;
    Some(FIRST_WAIT * 2_u32.pow(doublings.min(MOST_DOUBLINGS)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With the secret of RFC 6238, appendix B, whose code at 1111111109 ends in 081804.
    fn step_at(seconds: i64, typed: &str) -> Option<i64> {
        let secret = TotpSecret::stored(b"12345678901234567890").unwrap();
        let now = Time::from_timestamp(seconds, 0).unwrap();
        secret.step_of(&Code::typed(typed).unwrap(), now)
    }

    #[test]
    fn a_code_holds_for_one_step_either_way() {
        let step = 1_111_111_109 / 30;
        let start = step * 30;

        assert_eq!(step_at(start - 31, "081804"), None);
        assert_eq!(step_at(start - 30, "081804"), Some(step));
        assert_eq!(step_at(start + 59, "081804"), Some(step));
        assert_eq!(step_at(start + 60, "081804"), None);
    }

    #[test]
    fn a_code_is_read_as_apps_show_it_and_keyboards_type_it() {
        for typed in ["081 804", " 081804\n", "081\u{a0}804", "０８１８０４"] {
            assert!(step_at(1_111_111_109, typed).is_some(), "{typed:?}");
        }
    }

    #[test]
    fn a_code_needs_all_its_six_digits() {
        for typed in ["81804", "+81804", "0081804", "07081804"] {
            assert_eq!(step_at(1_111_111_109, typed), None, "{typed:?}");
        }
    }

    #[test]
    fn a_recovery_code_is_known_however_it_is_copied() {
        let user = UserId::random();
        let code = RecoveryCode(Code("01ab01cd01ef01gh".into()));
        assert_eq!(code.expose(), "01ab-01cd-01ef-01gh");

        for typed in ["01ab-01cd-01ef-01gh", "OIAB olcd–01EF01GH "] {
            let digest = Code::typed(typed).unwrap().digest_for(user);
            assert_eq!(digest, code.digest_for(user), "{typed}");
        }
    }

    #[test]
    fn the_last_six_characters_of_a_password_are_the_code() {
        for (typed, password, code) in [
            ("mañana123456", "mañana", Some("123456")),
            ("sesame１２３４５６", "sesame", Some("123456")),
            ("12345", "", Some("12345")),
            ("sesame      ", "sesame", None),
        ] {
            let (before, end) = Code::split_off(&Password::parse(typed).unwrap());

            assert_eq!(before.expose(), password);
            assert_eq!(end.as_ref().map(|end| end.0.expose_secret()), code);
        }
    }

    #[test]
    fn the_wait_begins_at_the_fifth_wrong_code_and_doubles() {
        let seconds = |count| wait_after_wrong_codes(count).map(|wait| wait.as_secs());

        assert_eq!(
            [4, 5, 6, 7].map(seconds),
            [None, Some(60), Some(120), Some(240)]
        );
        assert_eq!(seconds(u32::MAX), seconds(25));
    }

    #[test]
    fn debug_output_hides_secrets_and_codes() {
        let secret = TotpSecret::stored(&[77; 20]).unwrap();
        let shown = format!("{secret:?} {:?}", Code::typed("123456"));

        assert!(!shown.contains("77") && !shown.contains("123"), "{shown}");
    }
}
