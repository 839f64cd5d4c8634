//! What the sections and settings of `emsserver.ini` mean here.

use ems_domain::{closest, parse_object};
use ems_policy::Rule;

use self::Meaning::{Https, IdleSeconds, KeyPassword, Origins, Port, Setting, TlsFile};

pub(super) const AUTHORIZATION: &str = "Server.Authorization";
pub(super) const REDIRECT: &str = "Server.Redirect";
pub(super) const CONNECTION: &str = "Server.Connection.Dev";
const KEYS: &str = "Server.Keys";
const CROSS_DOMAIN: &str = "Server.APICrossDomain";
const ROOTS: &str = "Server.Roots";
const TENANTS: &str = "Server.Tenants";
const LIMITS: &str = "Server.Limits";
const DATA: &str = "Data";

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

pub(super) struct HonouredKey {
    section: &'static str,
    pub(super) key: &'static str,
    pub(super) meaning: Meaning,
}

const fn honoured(section: &'static str, key: &'static str, meaning: Meaning) -> HonouredKey {
    HonouredKey {
        section,
        key,
        meaning,
    }
}

static HONOURED: [HonouredKey; 14] = [
    honoured(KEYS, "MasterSecret", Setting("keys.master_secret")),
    honoured(KEYS, "AppSecret", Setting("keys.app_secret")),
    honoured(KEYS, "ApplicationID", Setting("keys.application_id")),
    honoured(CONNECTION, "Port", Port),
    honoured(CONNECTION, "HTTPS", Https),
    honoured(CONNECTION, "CertFile", TlsFile("server.tls_cert")),
    honoured(CONNECTION, "KeyFile", TlsFile("server.tls_key")),
    honoured(CONNECTION, "KeyFilePassword", KeyPassword),
    honoured(CROSS_DOMAIN, "CrossDomain", Origins),
    honoured(ROOTS, "Resources", Setting("server.root")),
    honoured(DATA, "SessionTimeout", IdleSeconds),
    honoured(TENANTS, "MultiTenantMode", Setting("tenants.enabled")),
    honoured(TENANTS, "DefaultTenantId", Setting("tenants.default_id")),
    honoured(LIMITS, "MaxUsers", Setting("access.max_users")),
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
        .map(|row| row.section)
        .chain([AUTHORIZATION, REDIRECT])
}

/// The proper spelling of a section that has something we honour.
pub(super) fn honoured_section(name: &str) -> Option<&'static str> {
    sections().find(|section| section.eq_ignore_ascii_case(name))
}

/// `section` must be in its proper spelling.
pub(super) fn honoured_key(section: &str, key: &str) -> Option<&'static HonouredKey> {
    keys_under(section).find(|row| row.key.eq_ignore_ascii_case(key))
}

fn keys_under(section: &str) -> impl Iterator<Item = &'static HonouredKey> {
    HONOURED.iter().filter(move |row| row.section == section)
}

/// The honoured section that `name` nearly spells.
pub(super) fn nearly_honoured_section(name: &str) -> Option<&'static str> {
    // "Data" is so short that two edits reach unrelated words.
    let long_sections = sections().filter(|section| *section != DATA);
    let misspelt = closest(name, long_sections, 2)
        .or_else(|| closest(name, [DATA], 1))
        .or_else(|| closest(&format!("Server.{name}"), sections(), 1));
    if misspelt.is_some() {
        return misspelt;
    }

    let lower = name.to_ascii_lowercase();
    let is_abbreviated = lower.starts_with("server.auth") || lower.starts_with("auth");
    is_abbreviated.then_some(AUTHORIZATION)
}

/// Why a key that we do not know cannot just be passed over: it may be meant to restrict access.
pub(super) fn objection(section: &str, key: &str, value: &str) -> Option<String> {
    // A published template has such a line. It sets nothing, even if it is misspelt.
    if section == KEYS && value.is_empty() && !could_be_secret(key) {
        return None;
    }

    let siblings = keys_under(section).map(|row| row.key);
    let edits = (key.len() / 4).min(2);
    if let Some(meant) = closest(key, siblings, edits) {
        return Some(format!(
            "unknown setting {key} under [{section}]; did you mean {meant}?"
        ));
    }
    if section == KEYS {
        return Some(format!(
            "unknown setting under [{KEYS}], which has MasterSecret, AppSecret and ApplicationID"
        ));
    }

    if value.is_empty() {
        return None;
    }
    let is_of_the_console = section.to_ascii_lowercase().starts_with("console");
    if is_of_the_console && !looks_like_rule(value) {
        return None;
    }

    misplacement(key, value).or_else(|| unread_session_limit(key, value))
}

/// A secret in Base64 ends in `=`. On a line of its own it reads as a key with no value, and the key
/// above it would then be unset.
fn could_be_secret(key: &str) -> bool {
    const SHORTEST: usize = 19;

    let is_a_word = key.chars().all(char::is_alphabetic);
    key.contains(['+', '/']) || (key.len() >= SHORTEST && !is_a_word)
}

/// Says where a line belongs that would be honoured in another section.
fn misplacement(key: &str, value: &str) -> Option<String> {
    let elsewhere = HONOURED
        .iter()
        .find(|row| row.key.eq_ignore_ascii_case(key));
    if let Some(HonouredKey { section, key, .. }) = elsewhere
        && !COMMON_KEYS.contains(key)
    {
        return Some(format!(
            "{key} has no effect here; it belongs under [{section}]"
        ));
    }

    if looks_like_rule(value) {
        return Some(format!(
            "{key} looks like a rule, but is not under [{AUTHORIZATION}]"
        ));
    }
    if destination(value).is_some() {
        return Some(format!(
            "{key} looks like a redirect, but is not under [{REDIRECT}]"
        ));
    }
    None
}

fn unread_session_limit(key: &str, value: &str) -> Option<String> {
    let is_about_sessions = key.to_ascii_lowercase().starts_with("session");
    if !is_about_sessions || value == "0" {
        return None;
    }

    Some(format!(
        "{key} limits sessions in a way that is not read here; remove it, and set [Data] \
         SessionTimeout, or sessions.idle_timeout and sessions.max_age in a TOML file"
    ))
}

fn looks_like_rule(value: &str) -> bool {
    value.starts_with('{') && Rule::parse(value).is_ok()
}

/// The resource in `{"destination": "Resource"}`, whatever its quotes.
pub(super) fn destination(value: &str) -> Option<String> {
    let json = value.replace(['“', '”', '„', '‘', '’', '\''], "\"");
    let object = parse_object("", json.as_bytes()).ok()?;

    let (key, resource) = object.first()?;
    if object.len() > 1 || !key.eq_ignore_ascii_case("destination") {
        return None;
    }
    resource.as_string()
}
