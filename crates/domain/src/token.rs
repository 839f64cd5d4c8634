//! Session tokens, API tokens, cookies and codes. Only their hashes are ever kept.

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use crate::{NoRandomness, random_bytes};

const TOKEN_BYTES: usize = 16;
const API_TOKEN_PREFIX: &str = "ems_";
const API_TOKEN_LENGTH: usize = API_TOKEN_PREFIX.len() + 2 * TOKEN_BYTES;

/// Where a token works. It is a part of the hash, so a console's cookie is no credential for the
/// API, nor the reverse.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Api,
    Console,
    /// For tools and scripts, on sites and on the API. It belongs to no session.
    ApiToken,
    /// The cookie of the sign-in page's host.
    SignIn,
    /// It takes a signed-in browser back to a site.
    SignInCode,
    /// It stands for a session on one site. Its hash is [`TokenHash::of_site_cookie`].
    SiteCookie,
    /// It carries a right password over to the page that asks for a code.
    CodePrompt,
    /// It lets a user choose a password.
    PasswordLink,
}

impl Purpose {
    /// As a session's row stores it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Api => "api",
            Self::Console => "console",
            Self::ApiToken => "api_token",
            Self::SignIn => "signin",
            Self::SignInCode => "signin_code",
            Self::SiteCookie => "site_cookie",
            Self::CodePrompt => "code_prompt",
            Self::PasswordLink => "password_link",
        }
    }

    /// What stands before the random digits.
    fn text_prefix(self) -> &'static str {
        match self {
            Self::Api | Self::Console | Self::SignIn | Self::SignInCode | Self::SiteCookie => "",
            Self::CodePrompt | Self::PasswordLink => "",
            Self::ApiToken => API_TOKEN_PREFIX,
        }
    }

    /// Each purpose needs one of its own. Changing one ends every token that has it.
    fn hash_prefix(self) -> &'static str {
        match self {
            Self::Api => "",
            Self::Console => "console ",
            // Its text has one.
            Self::ApiToken => "",
            Self::SignIn => "signin ",
            Self::SignInCode => "code ",
            Self::SiteCookie => "site ",
            Self::CodePrompt => "prompt ",
            Self::PasswordLink => "link ",
        }
    }
}

/// How the user of a session logged in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LoginMethod {
    /// With a password that is stored here.
    Password,
    /// With a password that RAD Server accepted.
    OldServer,
    Signup,
    /// A caller with the MasterSecret vouched for them.
    MasterSecret,
    /// With a password that a directory accepted.
    Ldap,
    /// At an OpenID provider.
    Oidc,
}

impl LoginMethod {
    const ALL: [Self; 6] = [
        Self::Password,
        Self::OldServer,
        Self::Signup,
        Self::MasterSecret,
        Self::Ldap,
        Self::Oidc,
    ];

    pub fn stored(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.as_str() == text)
    }

    /// As a session's row stores it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::OldServer => "old_server",
            Self::Signup => "signup",
            Self::MasterSecret => "master_secret",
            Self::Ldap => "ldap",
            Self::Oidc => "oidc",
        }
    }

    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::OldServer => "old server",
            Self::Signup => "signup",
            Self::MasterSecret => "MasterSecret",
            Self::Ldap => "directory",
            Self::Oidc => "OpenID provider",
        }
    }
}

/// A new token, on its way to the client.
#[derive(Debug)]
pub struct Token {
    secret: SecretString,
    purpose: Purpose,
}

impl Token {
    pub fn generate(purpose: Purpose) -> Result<Self, NoRandomness> {
        let digits = hex::encode(random_bytes::<TOKEN_BYTES>()?);
        let secret = format!("{}{digits}", purpose.text_prefix()).into();
        Ok(Self { secret, purpose })
    }

    /// One that a page has carried in its form, and may have to carry again.
    pub fn sent_back(text: &str, purpose: Purpose) -> Option<Self> {
        is_well_formed(text.as_bytes(), purpose).then(|| Self {
            secret: text.into(),
            purpose,
        })
    }

    pub fn hash(&self) -> TokenHash {
        TokenHash::compute(self.expose().as_bytes(), self.purpose, "")
    }

    /// For a site's cookie.
    pub fn hash_at(&self, origin: &str) -> TokenHash {
        TokenHash::compute(self.expose().as_bytes(), self.purpose, origin)
    }

    pub fn expose(&self) -> &str {
        self.secret.expose_secret()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TokenHash([u8; 32]);

impl TokenHash {
    /// The hash of what a client sent, or `None` if no token looks like that. So no client can
    /// send another purpose's prefix as a part of its token.
    pub fn of(sent: &[u8], purpose: Purpose) -> Option<Self> {
        is_well_formed(sent, purpose).then(|| Self::compute(sent, purpose, ""))
    }

    /// The site's origin is a part of the hash, so the cookie is unknown on any other.
    pub fn of_site_cookie(sent: &[u8], origin: &str) -> Option<Self> {
        let purpose = Purpose::SiteCookie;
        is_well_formed(sent, purpose).then(|| Self::compute(sent, purpose, origin))
    }

    fn compute(token: &[u8], purpose: Purpose, origin: &str) -> Self {
        let digest = Sha256::new_with_prefix(purpose.hash_prefix())
            .chain_update(token)
            .chain_update(origin);
        Self(digest.finalize().into())
    }

    pub fn stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

fn is_well_formed(sent: &[u8], purpose: Purpose) -> bool {
    let Some(digits) = sent.strip_prefix(purpose.text_prefix().as_bytes()) else {
        return false;
    };

    let is_hex_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    digits.len() == 2 * TOKEN_BYTES && digits.iter().all(is_hex_digit)
}

/// Whether a credential starts like an API token, however it goes on.
pub fn is_meant_as_api_token(sent: &[u8]) -> bool {
    sent.starts_with(API_TOKEN_PREFIX.as_bytes())
}

/// Whether a well-formed API token stands anywhere in the text, as a word of its own.
pub fn holds_api_token(text: &[u8]) -> bool {
    text.len() >= API_TOKEN_LENGTH && api_tokens_in(text).next().is_some()
}

/// For a log. Each API token loses its digits.
pub fn without_api_tokens(text: &str) -> String {
    let mut hidden = text.to_owned();

    for start in api_tokens_in(text.as_bytes()) {
        let digits = start + API_TOKEN_PREFIX.len()..start + API_TOKEN_LENGTH;
        hidden.replace_range(digits, &"*".repeat(2 * TOKEN_BYTES));
    }
    hidden
}

/// Where each starts.
fn api_tokens_in(text: &[u8]) -> impl Iterator<Item = usize> {
    memchr::memmem::find_iter(text, API_TOKEN_PREFIX).filter(|start| {
        let (before, from_start) = text.split_at(*start);
        let Some((candidate, after)) = from_start.split_at_checked(API_TOKEN_LENGTH) else {
            return false;
        };

        // The end of a word, as in `items_<digest>`, is no token. The letter of `%3D` is no word.
        let follows_word = match before {
            [.., b'%', _, _] => false,
            _ => before.last().is_some_and(u8::is_ascii_alphabetic),
        };
        let goes_on = after.first().is_some_and(u8::is_ascii_alphanumeric);

        !follows_word && !goes_on && is_well_formed(candidate, Purpose::ApiToken)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "ems_0123456789abcdef0123456789abcdef";

    #[test]
    fn an_api_token_is_found_as_a_word_of_its_own() {
        for (text, holds) in [
            ("TOKEN", true),
            ("a=TOKEN; b=1", true),
            ("%3Ftoken%3DTOKEN%26", true),
            ("\"itTOKEN\"", false),
            ("TOKEN0123", false),
        ] {
            let text = text.replace("TOKEN", TOKEN);

            assert_eq!(holds_api_token(text.as_bytes()), holds, "{text}");
            assert_eq!(without_api_tokens(&text) != text, holds, "{text}");
        }
    }
}
