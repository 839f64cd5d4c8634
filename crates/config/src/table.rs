//! Every `section.key` setting, and how its value is read. Files, variables and flags all go through here.

mod looser;

use ems_domain::{Name, PasswordHash, SecretDigest, TenantId, quoted};
use ems_policy::{DefaultAccess, SecretSet};
use secrecy::SecretString;

use crate::setting_value::{Fault, SettingValue};
use crate::{Networks, RequestLog, Settings, UpstreamUrl, network};

type Reader = fn(&mut Settings, &SettingValue<'_>) -> Result<(), Fault>;

pub(crate) struct Setting {
    pub(crate) key: &'static str,
    /// A secret can also come from `<key>_file`, is unset when blank, and is never quoted.
    pub(crate) is_secret: bool,
    pub(crate) read: Reader,
    /// Whether the second settings protect less than the first, as far as this one goes.
    pub(crate) is_looser: fn(&Settings, &Settings) -> bool,
}

/// `"section.key", when it is looser => field = reading`, where the reading may use `?`.
macro_rules! settings {
    ($input:ident; $($kind:ident $key:literal, $looser:ident => $($field:ident).+ = $value:expr;)*) => {
        &[$(Setting {
            key: $key,
            is_secret: $kind,
            read: |settings, $input| {
                settings.$($field).+ = $value;
                Ok(())
            },
            is_looser: |old, new| looser::$looser(&old.$($field).+, &new.$($field).+),
        }),*]
    };
}

const PLAIN: bool = false;
const SECRET: bool = true;
const MOST: u64 = u32::MAX as u64;

pub(crate) const SETTINGS: &[Setting] = settings! { input;
    PLAIN "server.listen", never => server.listen = input.address()?;
    PLAIN "server.root", if_changed => policy.root = root(input.text()?)?;
    PLAIN "server.cors_origins", if_extended => server.cors_origins = input.list(network::origin)?;
    PLAIN "server.trusted_proxies", if_changed => server.trusted_proxies = Networks::read(input)?;
    PLAIN "server.tls_cert", if_changed => server.tls_cert = Some(input.path()?);
    PLAIN "server.tls_key", if_changed => server.tls_key = Some(input.path()?);
    PLAIN "server.upstream", if_replaced => server.upstream = Some(UpstreamUrl::parse(input.text()?)?);
    PLAIN "server.upstream_timeout", never => server.upstream_timeout = input.duration()?;
    SECRET "server.upstream_secret", if_secret_changed => server.upstream_secret = Some(sent_secret(input)?);
    PLAIN "server.hashing_queue", never => server.hashing_queue = input.number(1..=100_000)?;
    SECRET "database.url", never => database.url = Some(input.text()?.into());
    PLAIN "database.data_dir", never => database.data_dir = Some(input.path()?);
    PLAIN "database.pool_size", never => database.pool_size = input.number(1..=1000)?;
    SECRET "keys.application_id", if_changed => keys.application_id = secret_set(input)?;
    SECRET "keys.app_secret", if_changed => keys.app_secret = secret_set(input)?;
    SECRET "keys.master_secret", if_changed => keys.master_secret = secret_set(input)?;
    PLAIN "keys.master_networks", if_changed => master_networks = Some(Networks::read(input)?);
    SECRET "keys.metrics_token", if_token_replaced => metrics_token = secret_set(input)?;
    PLAIN "access.default", if_public => policy.access.default =
        input.choice(&[("closed", DefaultAccess::Closed), ("public", DefaultAccess::Public)])?;
    PLAIN "access.denied_status", never => policy.access.denied_status = denied_status(input)?;
    PLAIN "access.creator_rights", if_higher => policy.access.creator_rights = input.boolean()?;
    PLAIN "access.new_user_groups", if_extended => policy.access.new_user_groups = input.list(group_name)?;
    PLAIN "access.max_users", if_wider =>
        policy.access.max_users = Some(input.number(0..=MOST)?).filter(|most| *most > 0);
    PLAIN "sessions.idle_timeout", if_wider => policy.sessions.idle_timeout = input.duration_or_never()?;
    PLAIN "sessions.max_age", if_wider => policy.sessions.max_age = input.duration_or_never()?;
    PLAIN "tenants.enabled", if_lower => policy.tenants.enabled = input.boolean()?;
    PLAIN "tenants.default_id", if_changed =>
        policy.tenants.default_id = TenantId::parse(input.text()?).ok_or("must be a UUID")?;
    PLAIN "migration.login_url", if_replaced =>
        migration_login_url = Some(UpstreamUrl::parse(input.text()?)?);
    PLAIN "throttle.window", if_lower => throttle.window = input.duration()?;
    PLAIN "throttle.per_name_and_address", if_more_attempts =>
        throttle.per_name_and_address = input.number(0..=MOST)?;
    PLAIN "throttle.per_address", if_more_attempts => throttle.per_address = input.number(0..=MOST)?;
    PLAIN "throttle.per_name", if_more_attempts => throttle.per_name = input.number(0..=MOST)?;
    PLAIN "throttle.signups_per_address", if_more_attempts =>
        throttle.signups_per_address = input.number(0..=MOST)?;
    PLAIN "throttle.wrong_master_secrets_per_address", if_more_attempts =>
        throttle.wrong_master_secrets_per_address = input.number(0..=MOST)?;
    PLAIN "console.listen", never => console_listen = Some(input.address()?);
    PLAIN "log.format", never => log.json = input.choice(&[("text", false), ("json", true)])?;
    PLAIN "log.requests", never => log.requests =
        input.choice(&[("none", RequestLog::None), ("refused", RequestLog::Refused), ("all", RequestLog::All)])?;
    PLAIN "audit.retention", if_narrower => audit.retention = input.duration_or_never()?;
    PLAIN "audit.max_logins", if_lower => audit.max_logins = input.number(1..=MOST)?;
    PLAIN "passwords.cost", if_lower => policy.passwords.cost =
        input.number((*PasswordHash::COSTS.start()).into()..=(*PasswordHash::COSTS.end()).into())?;
    PLAIN "passwords.min_length", if_lower => policy.passwords.min_length = input.number(1..=1024)?;
    PLAIN "passwords.require_current", if_lower => policy.passwords.require_current = input.boolean()?;
};

/// The setting that `key` names, and whether it is the `_file` form of a secret.
pub(crate) fn find(key: &str) -> Option<(&'static Setting, bool)> {
    let named = |key: &str| SETTINGS.iter().find(|setting| setting.key == key);
    let from_file = || named(key.strip_suffix("_file")?).filter(|setting| setting.is_secret);
    named(key)
        .map(|setting| (setting, false))
        .or_else(|| from_file().map(|setting| (setting, true)))
}

/// Every key that [`find`] knows.
pub(crate) fn keys() -> impl Iterator<Item = String> {
    let files = SETTINGS
        .iter()
        .filter(|setting| setting.is_secret)
        .map(|setting| format!("{}_file", setting.key));
    SETTINGS
        .iter()
        .map(|setting| setting.key.to_owned())
        .chain(files)
}

fn root(text: &str) -> Result<String, Fault> {
    let root = text.trim_matches('/');
    let is_segment = |segment: &str| {
        segment.chars().any(|c| c != '.')
            && segment
                .chars()
                .all(|c| c.is_alphanumeric() || "-._~".contains(c))
    };
    match root.split('/').next() {
        Some(first) if first.eq_ignore_ascii_case("_ems") => {
            Err("cannot start with _ems, which is reserved".to_owned())
        }
        _ if root.split_terminator('/').all(is_segment) => Ok(root.to_owned()),
        _ => Err(format!(
            "must be a URL path such as \"api/v1\", not {}",
            quoted(text)
        )),
    }
}

fn denied_status(input: &SettingValue<'_>) -> Result<u16, Fault> {
    let status = input.number(401..=403).ok().filter(|status| *status != 402);
    status.ok_or_else(|| format!("must be 403 or 401, not {}", input.json))
}

pub(crate) fn group_name(text: &str) -> Result<String, Fault> {
    Name::parse_existing(text)
        .map(|_| text.to_owned())
        .map_err(|cause| format!("cannot be used: {cause}"))
}

/// A secret that we send, and so must hold as it is.
pub(crate) fn sent_secret(input: &SettingValue<'_>) -> Result<SecretString, Fault> {
    let secret = input.text()?;
    secret_digest(secret).map(|_| secret.into())
}

fn secret_set(input: &SettingValue<'_>) -> Result<SecretSet, Fault> {
    let secrets = input
        .strings()
        .map_or_else(|| input.text().map(|text| vec![text]), Ok)?;
    secrets
        .into_iter()
        .filter(|secret| !secret.is_empty())
        .map(secret_digest)
        .collect::<Result<_, _>>()
        .map(SecretSet::new)
}

/// Whether a value that grants access is short enough to guess. The ApplicationID is a name more than a secret.
pub(crate) fn is_guessable(key: &str, input: &SettingValue<'_>) -> bool {
    let values = input
        .strings()
        .unwrap_or_else(|| input.text().into_iter().collect());
    let grants_access = [
        "keys.app_secret",
        "keys.master_secret",
        "keys.metrics_token",
    ]
    .contains(&key);
    grants_access && values.iter().any(|value| (1..16).contains(&value.len()))
}

fn secret_digest(secret: &str) -> Result<SecretDigest, Fault> {
    if secret.starts_with("[!") && secret.ends_with(']') {
        return Err(
            "is still a template placeholder; put a real value there (`emsctl secret` prints one)"
                .to_owned(),
        );
    }
    if secret.contains(char::is_control) {
        return Err("holds a control character, which no HTTP header can carry".to_owned());
    }
    match secret
        .split_at_checked(7)
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("sha256:"))
    {
        Some((_, digits)) => SecretDigest::from_hex(digits)
            .ok_or_else(|| "needs 64 hex digits after sha256:".to_owned()),
        None => Ok(SecretDigest::of(secret)),
    }
}
