//! `[oidc.NAME]`

use std::time::Duration;

use ems_domain::quoted;
use serde_json::Value;

use super::{Reader, group_map, is_anyone, one_or_many, text};
use crate::setting_value::{Fault, SettingValue};
use crate::source_settings::Conditions;
use crate::{Admit, OidcSettings, UpstreamUrl};

const USUAL_SCOPES: &str = "openid profile offline_access";
const USUAL_MAX_AGE: Duration = Duration::from_secs(12 * 3600);

/// The flow depends on these, so `parameters` cannot set them.
const OWN_PARAMETERS: [&str; 12] = [
    "client_id",
    "code_challenge",
    "code_challenge_method",
    "max_age",
    "nonce",
    "redirect_uri",
    "request",
    "request_uri",
    "response_mode",
    "response_type",
    "scope",
    "state",
];

pub(super) fn read(reader: &mut Reader<'_>) -> Option<OidcSettings> {
    let label = reader.optional("label", text);
    let issuer = reader.required(
        "issuer",
        "write one like \"https://login.example.com\"",
        issuer,
    );
    if reader.draft.settings.policy.signin_url.is_none() {
        reader.error(
            "issuer",
            "needs signin.url, to which the provider sends the browser back",
        );
    }

    let advice = "the provider shows it when you register ems there";
    let client_id = reader.required("client_id", advice, text);
    let client_secret = reader.secret("client_secret");
    if !reader.has_secret("client_secret") {
        reader.error("client_secret_file", format!("is missing; {advice}"));
    }

    let scopes = reader.optional("scopes", scopes);
    let parameters = reader.optional("parameters", parameters);
    let name_claim = reader.optional("name_claim", text);
    let groups_claim = reader.optional("groups_claim", text);
    let max_age = reader.optional("max_age", |value| value.duration());

    let advice = "write { groups = [\"staff\"] }, or \"anyone\" for all who have an account there";
    let admit = reader.required("admit", advice, admit);
    let groups = reader.optional("groups", |value| {
        group_map(value, |theirs| Ok(theirs.to_owned()))
    });
    let groups = groups.unwrap_or_default();

    let mut source = super::read_shared(reader, &groups);
    reader.report_unknown_keys();
    source.declared.issuer = issuer?;

    Some(OidcSettings {
        source,
        name: reader.name().to_owned(),
        label: label.unwrap_or(reader.name().to_owned()),
        client_id: client_id?,
        client_secret: client_secret?,
        scopes: scopes.unwrap_or(USUAL_SCOPES.to_owned()),
        parameters: parameters.unwrap_or_default(),
        name_claim: name_claim.unwrap_or("preferred_username".to_owned()),
        groups_claim: groups_claim.unwrap_or("groups".to_owned()),
        admit: admit?,
        groups,
        max_age: max_age.unwrap_or(USUAL_MAX_AGE),
    })
}

/// It stays as it is written, since tokens must have exactly this.
fn issuer(value: &SettingValue<'_>) -> Result<String, Fault> {
    let issuer = value.text()?;

    let Ok(url) = UpstreamUrl::parse(issuer) else {
        return Err("must be like https://login.example.com, with no user or query".to_owned());
    };
    if !url.is_https() && !url.is_loopback() {
        return Err("must start with https://, unless it is on loopback".to_owned());
    }
    if url.prefix.contains("/.well-known/") {
        return Err("must end before /.well-known/, which ems adds itself".to_owned());
    }
    Ok(issuer.to_owned())
}

fn scopes(value: &SettingValue<'_>) -> Result<String, Fault> {
    let texts = one_or_many(value)?;
    let scopes: Vec<_> = texts.into_iter().flat_map(str::split_whitespace).collect();

    if !scopes.contains(&"openid") {
        return Err("must include \"openid\"".to_owned());
    }
    Ok(scopes.join(" "))
}

fn parameters(value: &SettingValue<'_>) -> Result<Vec<(String, String)>, Fault> {
    let fault = || "must be a table of texts, such as { prompt = \"consent\" }".to_owned();

    let mut pairs = Vec::new();
    for (name, value) in value.json.as_object().ok_or_else(fault)? {
        if OWN_PARAMETERS.contains(&name.as_str()) {
            return Err(format!("cannot have {}, which ems decides", quoted(name)));
        }
        pairs.push((name.clone(), value.as_str().ok_or_else(fault)?.to_owned()));
    }
    Ok(pairs)
}

fn admit(value: &SettingValue<'_>) -> Result<Admit<Conditions>, Fault> {
    if is_anyone(value) {
        return Ok(Admit::Anyone);
    }

    // An empty table would admit everyone without saying so.
    let Some(table) = value.json.as_object().filter(|table| !table.is_empty()) else {
        let example = "{ groups = [\"staff\"] }";
        return Err(format!(
            "must be \"anyone\", or claims with their allowed values, as in {example}"
        ));
    };

    let mut conditions = Vec::new();
    for (claim, allowed) in table {
        let Some(allowed) = allowed_values(allowed) else {
            return Err(format!(
                "must give {} a text, true, false or a list of texts. Put quotes around a claim's \
                 name that has a dot",
                quoted(claim)
            ));
        };
        conditions.push((claim.clone(), allowed));
    }
    Ok(Admit::Only(conditions))
}

fn allowed_values(json: &Value) -> Option<Vec<String>> {
    let one = |json: &Value| match json {
        Value::String(text) => Some(text.clone()),
        Value::Bool(truth) => Some(truth.to_string()),
        _ => None,
    };

    match json {
        Value::Array(items) if items.is_empty() => None,
        Value::Array(items) => items.iter().map(one).collect(),
        single => Some(vec![one(single)?]),
    }
}
