//! What a field's name says about its content. Every field is readable, so a password must not
//! become one.

mod vocabulary;
mod words;

use self::vocabulary::{
    BOOKKEEPING, FLAGS, HINT, LONGEST_FLAG, NEW, OLD, PERHAPS_BOOKKEEPING, PLAIN, STORED_FORM,
    TIME_WORDS, USER,
};
pub use self::words::{field_words, is_in};
use self::words::{is_confirmation, words_beside_password};
use crate::{Fields, Json, fold};

/// What a field is for, if its name mentions a password.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PasswordField {
    /// `senha`, `user_pwd`
    Plain,
    /// `newPassword`
    New,
    /// `oldPassword`
    Old,
    /// `confirmPassword`, `password2`
    Confirmation,
    /// `encrypted_password`, `wifiPassword`
    Other,
    /// `password_hint`
    Hint,
    /// `passwordChangedAt`
    Bookkeeping,
}

impl PasswordField {
    pub fn of(key: &str) -> Option<Self> {
        let others = words_beside_password(key)?;
        let has = |list: &str| others.iter().any(|word| is_in(list, word));

        // A word like "user" says nothing of the kind.
        let telling = || others.iter().filter(|word| !is_in(PLAIN, word));

        let kind = if has(STORED_FORM) {
            Self::Other
        } else if has(HINT) {
            Self::Hint
        } else if has(BOOKKEEPING) || has(PERHAPS_BOOKKEEPING) {
            Self::Bookkeeping
        } else if telling().next().is_none() {
            Self::Plain
        } else if telling().all(|word| is_in(NEW, word)) {
            Self::New
        } else if telling().all(|word| is_in(OLD, word)) {
            Self::Old
        } else if telling().all(|word| is_confirmation(word) || is_in(NEW, word)) {
            Self::Confirmation
        } else {
            Self::Other
        };
        Some(kind)
    }

    /// Like [`of`](Self::of), where the value decides what the name leaves open.
    pub fn holding(key: &str, value: &Json) -> Option<Self> {
        let kind = Self::of(key)?;
        if kind == Self::Bookkeeping && holds_password_after_all(key, value) {
            return Some(Self::Other);
        }
        Some(kind)
    }

    /// Whether [`holding`](Self::holding) can differ from [`of`](Self::of) for this name.
    pub fn depends_on_value(key: &str) -> bool {
        Self::of(key) == Some(Self::Bookkeeping)
            && (is_password_with_remark(key) || may_name_the_password(key))
    }

    /// The kind of password that this field holds, if it seems to hold one.
    pub fn secret_in(key: &str, value: &Json) -> Option<Self> {
        let kind = Self::holding(key, value)?;
        (kind.is_secret() && value.has_content()).then_some(kind)
    }

    /// Whether the value itself would be a password, or its hash.
    pub fn is_secret(self) -> bool {
        !matches!(self, Self::Hint | Self::Bookkeeping)
    }

    /// Whether it is the password of the very account that has the field.
    pub(crate) fn is_of_the_account(self) -> bool {
        matches!(
            self,
            Self::Plain | Self::New | Self::Old | Self::Confirmation
        )
    }
}

/// For a field whose name reads as bookkeeping.
fn holds_password_after_all(key: &str, value: &Json) -> bool {
    if is_password_with_remark(key) {
        let text = value.to_plain_text();
        return value.has_content() && !is_in(FLAGS, &fold(&text)) && !is_like_time(&text);
    }

    if !may_name_the_password(key) {
        return false;
    }
    let Some(text) = value.as_string() else {
        return false;
    };
    text.chars().count() > LONGEST_FLAG && !is_like_time(&text)
}

/// `resetPassword` may, and `passwordReset` does not.
fn may_name_the_password(key: &str) -> bool {
    let others = words_beside_password(key).unwrap_or_default();
    let has = |list: &str| others.iter().any(|word| is_in(list, word));
    if has(BOOKKEEPING) || has("last") {
        return false;
    }

    let words = field_words(key);
    let starts_with_another_word = words.first().is_some_and(|first| others.contains(first));
    starts_with_another_word || has("required data")
}

/// Forms and spreadsheets explain a column, as in `Password (min. length 8)`.
fn is_password_with_remark(key: &str) -> bool {
    let Some((name, _remark)) = key.split_once(['(', '[']) else {
        return false;
    };
    PasswordField::of(name).is_some_and(PasswordField::is_secret)
}

/// A date in any order, perhaps with a time and a zone, or the seconds or milliseconds since 1970.
fn is_like_time(text: &str) -> bool {
    let is_number = |word: &String| word.bytes().all(|byte| byte.is_ascii_digit());
    let is_of_a_time = |word: &String| is_number(word) || is_in(TIME_WORDS, word);

    match &field_words(text)[..] {
        [word] => is_number(word) && word.starts_with('1') && [10, 13].contains(&word.len()),
        [first, second, third, rest @ ..] => {
            let starts_with_date = [first, second, third].into_iter().all(is_number);
            starts_with_date && rest.iter().all(is_of_a_time)
        }
        _ => false,
    }
}

/// Whether the name says nothing but "new", as it may in a form that is all about a password.
pub(crate) fn says_only_new(key: &str) -> bool {
    is_one_word_of(NEW, key)
}

/// Whether the name says nothing but "user", so that what it holds is about the account itself.
pub(crate) fn says_only_user(key: &str) -> bool {
    is_one_word_of(USER, key)
}

fn is_one_word_of(list: &str, key: &str) -> bool {
    matches!(&field_words(key)[..], [word] if is_in(list, word))
}

/// Whether the object calls itself a password, as `{"type": "password", "value": "..."}` does.
pub fn is_typed_as_password(object: &Fields) -> bool {
    let kind = object.get("type").and_then(Json::as_string);
    kind.as_deref() == Some("password")
}

/// Whether a field's name suggests anything that must not be shown around.
pub fn suggests_secret(key: &str) -> bool {
    let letters: String = fold(key).chars().filter(|c| c.is_alphabetic()).collect();
    let secret_words = ["secret", "token", "hash", "credential"];

    secret_words.iter().any(|word| letters.contains(word))
        || letters.ends_with("key")
        || PasswordField::of(key).is_some()
}

#[cfg(test)]
mod tests {
    use super::PasswordField::*;
    use super::*;

    /// `names` has commas between them.
    #[track_caller]
    fn assert_kind(expected: Option<PasswordField>, names: &str) {
        for name in names.split(',') {
            assert_eq!(PasswordField::of(name), expected, "{name}");
        }
    }

    #[test]
    fn a_new_password_is_known_by_its_name() {
        assert_kind(
            Some(New),
            "newPassword,new_pwd,NEWPASSWORD,novasenha,new_password1,newpass,newpw",
        );
    }

    #[test]
    fn a_plain_password_is_known_in_many_languages() {
        assert_kind(
            Some(Plain),
            "Senha,Contraseña,mot de passe,Пароль,Hasło,密码,パスワード,비밀번호,\
             user_pass,PW,userpass,passe",
        );
    }

    #[test]
    fn an_old_password_is_known_by_its_name() {
        assert_kind(Some(Old), "oldPassword,current_password,senha_atual");
    }

    #[test]
    fn a_confirmation_is_known_by_its_name() {
        assert_kind(
            Some(Confirmation),
            "confirmPassword,password_confirmation,password2,newPassword2,confirmarSenha,\
             rePassword",
        );
    }

    #[test]
    fn hashes_and_passwords_for_other_uses_are_a_kind_of_their_own() {
        assert_kind(
            Some(Other),
            "encrypted_password,Initial Password,PasswordHash,reset_password_token,pw_hash,\
             wifi-passwd,temp_pass,checkPass",
        );
    }

    #[test]
    fn a_hint_is_known_by_its_name() {
        assert_kind(Some(Hint), "passwordHint,password_question");
    }

    #[test]
    fn facts_about_a_password_are_bookkeeping() {
        assert_kind(
            Some(Bookkeeping),
            "passwordChangedAt,must_change_password,pwdLastSet,password_confirmed_at,\
             passwordless,passwordConfig",
        );
    }

    #[test]
    fn words_that_only_look_like_password_do_not_count() {
        assert_kind(
            None,
            "passport,boarding_pass,compass_width,bypass,resenha,parole,clave_empleado,city,",
        );
    }

    #[test]
    fn the_value_decides_where_the_name_does_not() {
        for (name, value, expected) in [
            ("Password [Required]", "Geheim123x", Other),
            (
                "Initial password [passwordProfile] Required",
                "Geheim123x",
                Other,
            ),
            ("resetPassword", "Geheim123x", Other),
            ("resetPassword", "false", Bookkeeping),
            ("changedPassword", "2020-01-01", Bookkeeping),
            ("passwordReset", "pending", Bookkeeping),
            ("must_change_password", "tomorrow", Bookkeeping),
        ] {
            let value = serde_json::Value::from(value).into();

            assert_eq!(
                PasswordField::holding(name, &value),
                Some(expected),
                "{name}"
            );
        }
    }
}
