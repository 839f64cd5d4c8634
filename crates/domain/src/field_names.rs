//! What a field's name says about its content. Every field is readable, so a password must not become one.

use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::{Fields, Json, fold};

/// "Password" in common languages. These count inside a longer word too. Each stands before its own shorter forms.
const PASSWORD: &str = "password passwort passwd passw passphrase passcode passord pwd pswd kennwort wachtwoord \
    senha palavrapasse contraseña contrasenya clavedeacceso motdepasse paroladordine lösenord adgangskode kodeord \
    salasana hasło haslo heslo jelszó lozinka zaporka şifre katasandi mậtkhẩu пароль пароля парола συνθηματικό \
    κωδικόςπρόσβασης 密码 密碼 口令 パスワード 비밀번호 סיסמה كلمةالمرور كلمةالسر رمزعبور पासवर्ड รหัสผ่าน";
/// These have other meanings too, as in `boarding_pass`, so they count only beside words of the lists below.
const PERHAPS_PASSWORD: &str = "pass passe pw psw mdp clave parola parol geslo 암호";
/// Portuguese words that only look like it.
const NOT_PASSWORD: [&str; 2] = ["resenha", "desenha"];

const NEW: &str = "new nova novo nueva nuevo neu neues nouveau nuova nieuw 新";
const USER: &str = "user usuario utilisateur utente benutzer gebruiker";
const PLAIN: &str = "user usr usuario login account plain 1";
const OLD: &str =
    "old current previous prev existing atual antiga anterior actual alt altes ancien vecchia 旧";
/// The starts of words.
const CONFIRMATION: [&str; 8] = [
    "confirm",
    "repeat",
    "repet",
    "retype",
    "reenter",
    "again",
    "bestatig",
    "wiederhol",
];
const SHORT_CONFIRMATION: &str = "2 re conf verify verification verificar";
const OTHER_QUALIFIERS: &str = "temp tmp temporary initial default check";
const STORED_FORM: &str = "hash hashed digest encrypted crypted salt token secret answer";
const HINT: &str = "hint question reminder dica pista hinweis";
/// A field with one of these says something about a password, such as when it was changed.
const BOOKKEEPING: &str = "at on date time timestamp expires expiry expired expiration days age must force needs \
    policy config count attempts tries never sent enabled has is length strength type algorithm passwordless \
    verified checked";
/// So may one with these, but in `resetPassword` or `Password (required)` they can also stand for the thing itself.
/// In Portuguese, `data` is a date.
const PERHAPS_BOOKKEEPING: &str =
    "changed change updated update modified set reset require required data";
const FLAGS: &str = "true false yes no never 0 1";
/// The longest of the words for yes and no.
const LONGEST_FLAG: usize = "false".len();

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
        let all_are = |list: &str| {
            others
                .iter()
                .all(|word| is_in(list, word) || is_in(PLAIN, word))
        };

        let field = if has(STORED_FORM) {
            Self::Other
        } else if has(HINT) {
            Self::Hint
        } else if has(BOOKKEEPING) || has(PERHAPS_BOOKKEEPING) {
            Self::Bookkeeping
        } else if all_are(PLAIN) {
            Self::Plain
        } else if all_are(NEW) {
            Self::New
        } else if all_are(OLD) {
            Self::Old
        } else if others
            .iter()
            .all(|word| is_confirmation(word) || is_in(NEW, word) || is_in(PLAIN, word))
        {
            Self::Confirmation
        } else {
            Self::Other
        };
        Some(field)
    }

    /// Like [`of`](Self::of), where the value decides what the name leaves open.
    pub fn holding(key: &str, value: &Json) -> Option<Self> {
        let field = Self::of(key)?;
        if field != Self::Bookkeeping {
            return Some(field);
        }

        let is_password = if is_password_with_remark(key) {
            let text = value.to_plain_text();
            value.has_content() && !is_in(FLAGS, &fold(&text)) && !is_like_time(&text)
        } else {
            let is_like_password =
                |text: String| text.chars().count() > LONGEST_FLAG && !is_like_time(&text);
            may_name_the_password(key) && value.as_string().is_some_and(is_like_password)
        };
        Some(if is_password { Self::Other } else { field })
    }

    /// Whether [`holding`](Self::holding) can differ from [`of`](Self::of) for this name.
    pub fn depends_on_value(key: &str) -> bool {
        Self::of(key) == Some(Self::Bookkeeping)
            && (is_password_with_remark(key) || may_name_the_password(key))
    }

    /// The kind of password that this field holds, if it seems to hold one.
    pub fn secret_in(key: &str, value: &Json) -> Option<Self> {
        Self::holding(key, value).filter(|field| field.is_secret() && value.has_content())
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

/// `resetPassword` may, and `passwordReset` does not.
fn may_name_the_password(key: &str) -> bool {
    let others = words_beside_password(key).unwrap_or_default();
    let starts_with_another_word = field_words(key)
        .first()
        .is_some_and(|first| others.contains(first));

    let has = |list: &str| others.iter().any(|word| is_in(list, word));

    !has(BOOKKEEPING) && !has("last") && (starts_with_another_word || has("required data"))
}

/// Forms and spreadsheets explain a column, as in `Password (min. length 8)`.
fn is_password_with_remark(key: &str) -> bool {
    let name = key.split_once(['(', '[']).map(|(name, _)| name);

    name.and_then(PasswordField::of)
        .is_some_and(PasswordField::is_secret)
}

/// A date in any order, perhaps with a time and a zone, or the seconds or milliseconds since 1970.
fn is_like_time(text: &str) -> bool {
    let words = field_words(text);
    let is_number = |word: &String| word.bytes().all(|byte| byte.is_ascii_digit());

    match &words[..] {
        [word] => is_number(word) && word.starts_with('1') && [10, 13].contains(&word.len()),
        [first, second, third, rest @ ..] => {
            let is_of_a_time = |word: &String| is_number(word) || is_in("t z utc gmt am pm", word);
            [first, second, third].into_iter().all(is_number) && rest.iter().all(is_of_a_time)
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
    ["secret", "token", "hash", "credential"]
        .iter()
        .any(|word| letters.contains(word))
        || letters.ends_with("key")
        || PasswordField::of(key).is_some()
}

/// The words of a name such as `isActive` or `Senha_Usuário2`, in lower case and without accents.
pub fn field_words(key: &str) -> Vec<String> {
    let mut spaced = String::with_capacity(key.len() + 4);
    let mut previous = ' ';
    for c in key.nfkd().filter(|c| !is_combining_mark(*c)) {
        let starts_word = (c.is_uppercase() && previous.is_lowercase())
            || c.is_numeric() != previous.is_numeric();
        if starts_word {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
        previous = c;
    }
    fold(&spaced)
        .split_whitespace()
        .map(str::to_owned)
        .collect()
}

/// The name's other words, if one of its words means "password".
fn words_beside_password(key: &str) -> Option<Vec<String>> {
    static STEMS: LazyLock<Vec<String>> = LazyLock::new(|| field_words(PASSWORD));
    static VAGUE: LazyLock<Vec<String>> = LazyLock::new(|| field_words(PERHAPS_PASSWORD));
    let mut words = field_words(key);

    // Written as several words, like "mot de passe".
    for count in [3, 2] {
        if let Some(start) = words
            .windows(count)
            .position(|run| STEMS.contains(&run.concat()))
        {
            words.drain(start..start + count);
            return Some(words);
        }
    }

    for (position, word) in words.iter().enumerate() {
        if NOT_PASSWORD.iter().any(|other| word.starts_with(other)) {
            continue;
        }
        if let Some(stem) = STEMS.iter().find(|stem| word.contains(*stem)) {
            let rest = if word == "passwordless" {
                vec![word.clone()]
            } else {
                field_words(&word.replace(stem, " "))
            };
            words.splice(position..=position, rest);
            return Some(words);
        }
    }

    // Written as one word, like "newpass".
    if let [word] = &words[..] {
        let rests = VAGUE
            .iter()
            .flat_map(|vague| [word.strip_suffix(vague), word.strip_prefix(vague)]);
        if let Some(rest) = rests
            .flatten()
            .find(|rest| rest.len() > 2 && is_qualifier(rest))
        {
            return Some(vec![rest.to_owned()]);
        }
    }

    let position = words.iter().position(|word| VAGUE.contains(word))?;
    words.remove(position);
    words.iter().all(|word| is_qualifier(word)).then_some(words)
}

fn is_qualifier(word: &str) -> bool {
    is_confirmation(word)
        || [PLAIN, NEW, OLD, STORED_FORM, OTHER_QUALIFIERS]
            .iter()
            .any(|list| is_in(list, word))
}

fn is_confirmation(word: &str) -> bool {
    is_in(SHORT_CONFIRMATION, word) || CONFIRMATION.iter().any(|start| word.starts_with(start))
}

/// Whether the word is in a list that is written with spaces.
pub fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

#[cfg(test)]
mod tests {
    use super::PasswordField::*;
    use super::*;

    #[test]
    fn names_are_told_apart() {
        for (expected, names) in [
            (
                Some(New),
                "newPassword,new_pwd,NEWPASSWORD,novasenha,new_password1,newpass,newpw",
            ),
            (
                Some(Plain),
                "Senha,Contraseña,mot de passe,Пароль,Hasło,密码,パスワード,비밀번호,user_pass,PW,userpass,passe",
            ),
            (Some(Old), "oldPassword,current_password,senha_atual"),
            (
                Some(Confirmation),
                "confirmPassword,password_confirmation,password2,newPassword2,confirmarSenha,rePassword",
            ),
            (
                Some(Other),
                "encrypted_password,Initial Password,PasswordHash,reset_password_token,pw_hash,wifi-passwd,temp_pass,checkPass",
            ),
            (Some(Hint), "passwordHint,password_question"),
            (
                Some(Bookkeeping),
                "passwordChangedAt,must_change_password,pwdLastSet,password_confirmed_at,passwordless,passwordConfig",
            ),
            (
                None,
                "passport,boarding_pass,compass_width,bypass,resenha,parole,clave_empleado,city,",
            ),
        ] {
            for name in names.split(',') {
                assert_eq!(PasswordField::of(name), expected, "{name}");
            }
        }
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
