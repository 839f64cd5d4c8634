//! What the sections and settings of `emsserver.ini` mean here.

use ems_domain::closest;

pub(super) const KEYS: &str = "Server.Keys";
pub(super) const AUTHORIZATION: &str = "Server.Authorization";
pub(super) const REDIRECT: &str = "Server.Redirect";
pub(super) const CONNECTION: &str = "Server.Connection.Dev";
pub(super) const DATA: &str = "Data";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    /// The same as this setting of ours.
    Setting(&'static str),
    Port,
    IdleSeconds,
    Origins,
    Https,
    /// The same as this setting of ours, while HTTPS is on.
    TlsFile(&'static str),
    KeyPassword,
}

/// Section, key, meaning.
pub(super) const HONOURED: [(&str, &str, Meaning); 14] = [
    (KEYS, "MasterSecret", Meaning::Setting("keys.master_secret")),
    (KEYS, "AppSecret", Meaning::Setting("keys.app_secret")),
    (
        KEYS,
        "ApplicationID",
        Meaning::Setting("keys.application_id"),
    ),
    (CONNECTION, "Port", Meaning::Port),
    (CONNECTION, "HTTPS", Meaning::Https),
    (CONNECTION, "CertFile", Meaning::TlsFile("server.tls_cert")),
    (CONNECTION, "KeyFile", Meaning::TlsFile("server.tls_key")),
    (CONNECTION, "KeyFilePassword", Meaning::KeyPassword),
    ("Server.APICrossDomain", "CrossDomain", Meaning::Origins),
    ("Server.Roots", "Resources", Meaning::Setting("server.root")),
    (DATA, "SessionTimeout", Meaning::IdleSeconds),
    (
        "Server.Tenants",
        "MultiTenantMode",
        Meaning::Setting("tenants.enabled"),
    ),
    (
        "Server.Tenants",
        "DefaultTenantId",
        Meaning::Setting("tenants.default_id"),
    ),
    (
        "Server.Limits",
        "MaxUsers",
        Meaning::Setting("access.max_users"),
    ),
];

/// Keys so plain that other sections use them for something else.
const COMMON_KEYS: [&str; 6] = [
    "Port",
    "HTTPS",
    "CertFile",
    "KeyFile",
    "KeyFilePassword",
    "Resources",
];

fn sections() -> impl Iterator<Item = &'static str> {
    HONOURED
        .iter()
        .map(|row| row.0)
        .chain([AUTHORIZATION, REDIRECT])
}

/// The proper spelling of a section that has something we honour.
pub(super) fn honoured_section(name: &str) -> Option<&'static str> {
    sections().find(|section| section.eq_ignore_ascii_case(name))
}

/// The honoured section that `name` nearly spells.
pub(super) fn nearly_honoured_section(name: &str) -> Option<&'static str> {
    let lower = name.to_ascii_lowercase();
    let abbreviated = ["server.auth", "auth"]
        .iter()
        .any(|start| lower.starts_with(start))
        .then_some(AUTHORIZATION);
    closest(name, sections().filter(|section| *section != DATA), 2)
        .or_else(|| closest(name, [DATA], 1))
        .or_else(|| closest(&format!("Server.{name}"), sections(), 1))
        .or(abbreviated)
}

/// Why a key that we do not know cannot just be passed over: it may be meant to restrict access.
pub(super) fn objection(section: &str, key: &str, value: &str) -> Option<String> {
    let siblings = || {
        HONOURED
            .iter()
            .filter(|row| row.0 == section)
            .map(|row| row.1)
    };
    if let Some(meant) = closest(key, siblings(), (key.len() / 4).min(2)) {
        return Some(format!(
            "unknown setting {key} under [{section}]; did you mean {meant}?"
        ));
    }
    if section == KEYS {
        return Some(format!(
            "unknown setting under [{KEYS}], which has MasterSecret, AppSecret and ApplicationID"
        ));
    }
    if value.is_empty()
        || section.to_ascii_lowercase().starts_with("console") && !looks_like_rule(value)
    {
        return None;
    }
    let home = HONOURED
        .iter()
        .find(|row| row.1.eq_ignore_ascii_case(key) && !COMMON_KEYS.contains(&row.1));
    let lower = key.to_ascii_lowercase();
    match home {
        Some((home, key, _)) => Some(format!(
            "{key} has no effect here; it belongs under [{home}]"
        )),
        None if looks_like_rule(value) => Some(format!(
            "{key} looks like a rule, but is not under [{AUTHORIZATION}]"
        )),
        None if destination(value).is_some() => Some(format!(
            "{key} looks like a redirect, but is not under [{REDIRECT}]"
        )),
        None if lower.starts_with("session") && value != "0" => Some(format!(
            "{key} limits sessions in a way that is not read here; remove it, and set [Data] SessionTimeout, or \
             sessions.idle_timeout and sessions.max_age in a TOML file"
        )),
        None => None,
    }
}

fn looks_like_rule(value: &str) -> bool {
    value.starts_with('{') && ems_policy::Rule::parse(value).is_ok()
}

/// The resource in `{"destination": "Resource"}`, whatever its quotes.
pub(super) fn destination(value: &str) -> Option<String> {
    let object = ems_domain::parse_object(
        "",
        value
            .replace(['“', '”', '„', '‘', '’', '\''], "\"")
            .as_bytes(),
    )
    .ok()?;
    let (_, resource) = object
        .iter()
        .next()
        .filter(|(key, _)| object.len() == 1 && key.eq_ignore_ascii_case("destination"))?;
    resource.as_string()
}
