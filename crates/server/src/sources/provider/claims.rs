//! From a provider's claims to an account.

use ems_config::{Admit, OidcSettings};
use ems_domain::{Account, Name, quoted};
use secrecy::ExposeSecret;
use serde_json::Value;

use super::Provider;
use super::endpoint::{Object, text_in};
use super::tokens::Tokens;
use crate::sources::{Failure, Source};

const MOST_NAMES_SHOWN: usize = 40;
const MOST_VALUES_SHOWN: usize = 10;

/// Those of the ID token, and then those of userinfo.
struct Claims(Vec<Object>);

impl Claims {
    /// A name that is no claim's may be a path, such as `realm_access.roles`.
    fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find_map(|object| {
            let nested = || {
                let (first, rest) = name.split_once('.')?;
                rest.split('.').try_fold(object.get(first)?, Value::get)
            };
            object
                .get(name)
                .or_else(nested)
                .filter(|value| !value.is_null())
        })
    }

    /// Its one value or its list of them, as texts. `None` if it is something else.
    fn values(&self, name: &str) -> Option<Vec<String>> {
        let as_text = |value: &Value| match value {
            Value::String(text) => Some(text.clone()),
            Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
            _ => None,
        };

        match self.get(name) {
            None => Some(Vec::new()),
            Some(Value::Array(items)) => items.iter().map(as_text).collect(),
            Some(single) => Some(vec![as_text(single)?]),
        }
    }

    /// Whether the provider has it, and says that it must be fetched from somewhere else.
    fn is_elsewhere(&self, name: &str) -> bool {
        let referred = self.get("_claim_names").and_then(|names| names.get(name));
        let is_marked = referred.is_some() || (name == "groups" && self.get("hasgroups").is_some());
        is_marked && self.get(name).is_none()
    }

    /// Anyone can type someone else's address into their profile.
    fn is_unverified_email(&self, name: &str) -> bool {
        name == "email" && self.values("email_verified") == Some(vec!["false".to_owned()])
    }

    /// For a message about one that is missing.
    fn names(&self) -> String {
        let mut names: Vec<_> = self
            .0
            .iter()
            .flat_map(Object::keys)
            .map(String::as_str)
            .collect();
        names.sort_unstable();
        names.dedup();
        names.truncate(MOST_NAMES_SHOWN);
        names.join(", ")
    }
}

/// Those that the settings use.
fn needed(settings: &OidcSettings) -> Vec<&str> {
    let mut names = vec![settings.name_claim.as_str()];

    if !settings.groups.is_empty() {
        names.push(&settings.groups_claim);
    }
    if let Admit::Only(conditions) = &settings.admit {
        names.extend(conditions.iter().map(|(claim, _)| claim.as_str()));
    }
    if names.contains(&"email") {
        names.push("email_verified");
    }
    names
}

impl Provider<'_> {
    /// `verified` has the subject, and any more that an ID token has said.
    pub(super) async fn account(
        &self,
        verified: Object,
        tokens: &Tokens,
    ) -> Result<Account, Failure> {
        let id = text_in(&verified, "sub").unwrap_or_default().to_owned();
        let mut claims = Claims(vec![verified]);

        let needed = needed(&self.oidc.settings);
        if needed.iter().any(|name| claims.get(name).is_none()) {
            claims.0.extend(self.userinfo(&id, tokens).await?);
        }

        Ok(Account {
            refusal: self.why_not_admitted(&claims, &id)?,
            name: self.name_in(&claims),
            groups: self.our_groups(&claims, &id)?,
            password_stamp: None,
            id,
        })
    }

    /// `None` if the provider has no such endpoint, and the ID token is all there is.
    async fn userinfo(&self, subject: &str, tokens: &Tokens) -> Result<Option<Object>, Failure> {
        let failed = |cause: String| Failure::Source(self.oidc.about("issuer", cause));

        let metadata = self.metadata().await?;
        let (endpoint, token) = match (&metadata.userinfo, &tokens.access_token) {
            (Some(endpoint), Some(token)) => (endpoint, token.expose_secret()),
            (None, _) if tokens.id_token.is_some() => return Ok(None),
            _ => {
                return Err(failed(
                    "the provider's tokens give no way to the claims".to_owned(),
                ));
            }
        };

        let bearer = format!("Bearer {token}");
        let claims = endpoint.get(self.client, Some(bearer)).await;
        let claims = claims.map_err(|cause| failed(format!("{endpoint}: {cause:#}")))?;

        if text_in(&claims, "sub") != Some(subject) {
            let cause = format!(
                "{endpoint} speaks of another subject than {}",
                quoted(subject)
            );
            return Err(Failure::Untrusted(self.oidc.about("issuer", cause)));
        }
        Ok(Some(claims))
    }

    /// `key` is the setting that names the claim.
    fn values_of(
        &self,
        claims: &Claims,
        key: &str,
        name: &str,
        id: &str,
    ) -> Result<Vec<String>, Failure> {
        let failed = |fault| {
            let cause = format!("the claim {} of {} {fault}", quoted(name), quoted(id));
            Failure::Source(self.oidc.about(key, cause))
        };

        if claims.is_elsewhere(name) {
            return Err(failed(
                "is left out for its size. Have the provider send only the groups that are \
                 assigned to this application",
            ));
        }
        claims
            .values(name)
            .ok_or_else(|| failed("is neither a text nor a list of texts"))
    }

    fn why_not_admitted(&self, claims: &Claims, id: &str) -> Result<Option<String>, Failure> {
        let Admit::Only(conditions) = &self.oidc.settings.admit else {
            return Ok(None);
        };

        for (name, allowed) in conditions {
            let values = self.values_of(claims, "admit", name, id)?;

            let cause = if claims.get(name).is_none() {
                missing(claims, name)
            } else if claims.is_unverified_email(name) {
                "the e-mail address is not verified".to_owned()
            } else if !values.iter().any(|value| allowed.contains(value)) {
                not_allowed(name, &values)
            } else {
                continue;
            };
            return Ok(Some(self.oidc.about("admit", cause)));
        }
        Ok(None)
    }

    fn name_in(&self, claims: &Claims) -> Option<String> {
        let claim = &self.oidc.settings.name_claim;

        let cause = match claims.get(claim) {
            Some(_) if claims.is_unverified_email(claim) => {
                "someone's e-mail address is not verified".to_owned()
            }
            Some(Value::String(name)) => return Some(name.clone()),
            Some(_) => format!("the claim {} is not a text", quoted(claim)),
            None => missing(claims, claim),
        };
        self.log().advice(self.oidc.about("name_claim", cause));
        None
    }

    fn our_groups(&self, claims: &Claims, id: &str) -> Result<Vec<Name>, Failure> {
        let settings = &self.oidc.settings;
        let claim = &settings.groups_claim;
        if settings.groups.is_empty() {
            return Ok(Vec::new());
        }

        let theirs = self.values_of(claims, "groups_claim", claim, id)?;
        if claims.get(claim).is_none() {
            let cause = format!("{}. That counts as no groups", missing(claims, claim));
            self.log().advice(self.oidc.about("groups_claim", cause));
        }

        let mapped = settings
            .groups
            .iter()
            .filter(|(group, _)| theirs.contains(group));
        Ok(mapped.map(|(_, ours)| ours.clone()).collect())
    }
}

fn missing(claims: &Claims, name: &str) -> String {
    format!(
        "the claim {} is in neither the ID token nor userinfo, which have {}",
        quoted(name),
        claims.names()
    )
}

fn not_allowed(name: &str, values: &[String]) -> String {
    let some = values.iter().take(MOST_VALUES_SHOWN);
    let some: Vec<_> = some.map(|value| quoted(value).to_string()).collect();
    let more = if values.len() > some.len() {
        ", ..."
    } else {
        ""
    };

    format!(
        "the claim {} has no value that is allowed: [{}{more}]",
        quoted(name),
        some.join(", ")
    )
}
