//! The words that names of fields are made of. A list in one string has spaces between its words.

/// "Password" in common languages. These count inside a longer word too. Each stands before its own
/// shorter forms.
pub(super) const PASSWORD: &str = "password passwort passwd passw passphrase passcode passord pwd \
    pswd kennwort wachtwoord senha palavrapasse contraseña contrasenya clavedeacceso motdepasse \
    paroladordine lösenord adgangskode kodeord salasana hasło haslo heslo jelszó lozinka zaporka \
    şifre katasandi mậtkhẩu пароль пароля парола συνθηματικό κωδικόςπρόσβασης 密码 密碼 口令 \
    パスワード 비밀번호 סיסמה كلمةالمرور كلمةالسر رمزعبور पासवर्ड รหัสผ่าน";

/// These have other meanings too, as in `boarding_pass`, so they count only beside words of the
/// lists below.
pub(super) const PERHAPS_PASSWORD: &str = "pass passe pw psw mdp clave parola parol geslo 암호";

/// Portuguese words that only look like it.
pub(super) const NOT_PASSWORD: [&str; 2] = ["resenha", "desenha"];

pub(super) const NEW: &str = "new nova novo nueva nuevo neu neues nouveau nuova nieuw 新";

pub(super) const USER: &str = "user usuario utilisateur utente benutzer gebruiker";

pub(super) const PLAIN: &str = "user usr usuario login account plain 1";

pub(super) const OLD: &str = "old current previous prev existing atual antiga anterior actual alt \
    altes ancien vecchia 旧";

/// The starts of words.
pub(super) const CONFIRMATION: [&str; 8] = [
    "confirm",
    "repeat",
    "repet",
    "retype",
    "reenter",
    "again",
    "bestatig",
    "wiederhol",
];

pub(super) const SHORT_CONFIRMATION: &str = "2 re conf verify verification verificar";

pub(super) const OTHER_QUALIFIERS: &str = "temp tmp temporary initial default check";

pub(super) const STORED_FORM: &str =
    "hash hashed digest encrypted crypted salt token secret answer";

pub(super) const HINT: &str = "hint question reminder dica pista hinweis";

/// A field with one of these says something about a password, such as when it was changed.
pub(super) const BOOKKEEPING: &str = "at on date time timestamp expires expiry expired expiration \
    days age must force needs policy config count attempts tries never sent enabled has is length \
    strength type algorithm passwordless verified checked";

/// So may one with these, but in `resetPassword` or `Password (required)` they can also stand for
/// the thing itself. In Portuguese, `data` is a date.
pub(super) const PERHAPS_BOOKKEEPING: &str =
    "changed change updated update modified set reset require required data";

pub(super) const FLAGS: &str = "true false yes no never 0 1";

/// The longest of the words for yes and no.
pub(super) const LONGEST_FLAG: usize = "false".len();

/// What stands beside the numbers of a time.
pub(super) const TIME_WORDS: &str = "t z utc gmt am pm";
