//! The provider's token endpoint.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ems_domain::quoted;
use hyper::StatusCode;
use secrecy::{ExposeSecret, SecretString};

use super::endpoint::{Answer, text_in};
use super::{Authorization, Provider};
use crate::sources::Failure;

const LONGEST_DESCRIPTION: usize = 300;

#[derive(Clone, Copy)]
pub(super) enum Grant<'a> {
    Code(&'a str, &'a Authorization),
    Refresh(&'a SecretString),
}

pub(super) struct Tokens {
    pub(super) id_token: Option<SecretString>,
    pub(super) access_token: Option<SecretString>,
    pub(super) refresh_token: Option<SecretString>,
}

impl<'a> Grant<'a> {
    fn fields(self) -> Vec<(&'static str, &'a str)> {
        match self {
            Self::Code(code, authorization) => vec![
                ("grant_type", "authorization_code"),
                ("code", code),
                ("redirect_uri", &authorization.redirect_uri),
                ("code_verifier", &authorization.verifier),
            ],
            Self::Refresh(token) => vec![
                ("grant_type", "refresh_token"),
                ("refresh_token", token.expose_secret()),
            ],
        }
    }

    fn secret(self) -> &'a str {
        match self {
            Self::Code(code, _) => code,
            Self::Refresh(token) => token.expose_secret(),
        }
    }
}

impl Provider<'_> {
    /// `None` is the provider's `invalid_grant`.
    pub(super) async fn ask_for_tokens(&self, grant: Grant<'_>) -> Result<Option<Tokens>, Failure> {
        let settings = &self.oidc.settings;
        let secret = settings.client_secret.expose_secret();
        let metadata = self.metadata().await?;

        let mut fields = grant.fields();
        let mut header = None;
        if metadata.wants_secret_in_form {
            fields.extend([
                ("client_id", &*settings.client_id),
                ("client_secret", secret),
            ]);
        } else {
            let pair = format!("{}:{}", encoded(&settings.client_id), encoded(secret));
            header = Some(format!("Basic {}", STANDARD.encode(pair)));
        }

        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .finish();
        let endpoint = &metadata.token;
        let failed = |key, cause: String| {
            Failure::Source(self.oidc.about(key, format!("{endpoint}: {cause}")))
        };

        let asked = endpoint.ask(self.client, header, Some(form)).await;
        let answer = asked.map_err(|cause| failed("issuer", format!("{cause:#}")))?;

        // That is how Glewlwyd refuses a refresh token. A proxy's error would have a page.
        let is_refresh = matches!(grant, Grant::Refresh(_));
        if is_refresh && answer.status == StatusCode::BAD_REQUEST && answer.is_empty {
            return Ok(None);
        }

        // A provider that is overloaded or broken has judged nothing, whatever it says.
        let is_verdict =
            answer.status.is_client_error() && answer.status != StatusCode::TOO_MANY_REQUESTS;
        match answer.text("error").filter(|_| is_verdict) {
            Some("invalid_grant") => return Ok(None),
            Some(error) => {
                let cause = describe(error, &answer, &[secret, grant.secret()]);
                return Err(failed(setting_behind(error), cause));
            }
            None => {}
        }

        let reply = answer
            .into_success()
            .map_err(|cause| failed("issuer", cause.to_string()))?;
        let token = |key| text_in(&reply, key).map(SecretString::from);
        Ok(Some(Tokens {
            id_token: token("id_token"),
            access_token: token("access_token"),
            refresh_token: token("refresh_token"),
        }))
    }
}

fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

fn setting_behind(error: &str) -> &'static str {
    match error {
        "invalid_client" | "unauthorized_client" => "client_secret",
        "invalid_scope" => "scopes",
        _ => "client_id",
    }
}

/// Some providers repeat what they were sent, so `secrets` are taken out of their words.
fn describe(error: &str, answer: &Answer, secrets: &[&str]) -> String {
    let without_secrets = |text: &str| {
        let mut text = text.to_owned();
        for secret in secrets {
            text = text.replace(secret, "***").replace(&encoded(secret), "***");
        }
        text
    };

    let words = answer.text("error_description");
    let words = without_secrets(words.unwrap_or("no description"));
    let words = &words[..words.floor_char_boundary(LONGEST_DESCRIPTION)];

    format!(
        "it refuses this client with {} ({words})",
        quoted(&without_secrets(error))
    )
}
