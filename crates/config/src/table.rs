//! Every `section.key` setting, and how its value is read. Files, variables and flags all go
//! through here.

mod looser;
mod secrets;

use ems_domain::{Name, PasswordHash, TenantId, fold, quoted};
use ems_policy::DefaultAccess;

use self::secrets::{encryption_keys, secret_set};
pub(crate) use self::secrets::{sent_secret, weakness};
use crate::setting_value::{Fault, SettingValue};
use crate::{FixedHeaders, Networks, RequestLog, Settings, UpstreamUrl, network, site};

type Reader = fn(&mut Settings, &SettingValue<'_>) -> Result<(), Fault>;

pub(crate) struct Setting {
    pub(crate) key: &'static str,
    pub(crate) kind: Kind,
    pub(crate) read: Reader,
    /// Whether the second settings protect less than the first, as far as this one goes.
    pub(crate) is_looser: fn(&Settings, &Settings) -> bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Plain,
    /// It can also come from `<key>_file`, is unset when blank, and is never quoted.
    Secret,
    /// A secret that is a table, whose values may each come from a file.
    Headers,
}

impl Setting {
    pub(crate) fn is_secret(&self) -> bool {
        self.kind != Kind::Plain
    }
}

/// `"section.key", when it is looser => field = reading`, where the reading may use `?`.
macro_rules! settings {
    (
        $value:ident;
        $($kind:ident $key:literal, $looser:ident => $($field:ident).+ = $reading:expr;)*
    ) => {
        &[$(Setting {
            key: $key,
            kind: $kind,
            read: |settings, $value| {
                settings.$($field).+ = $reading;
                Ok(())
            },
            is_looser: |old, new| looser::$looser(&old.$($field).+, &new.$($field).+),
        }),*]
    };
}

const PLAIN: Kind = Kind::Plain;
const SECRET: Kind = Kind::Secret;
const HEADERS: Kind = Kind::Headers;
const MAX_COUNT: u64 = u32::MAX as u64;

const DEFAULT_ACCESS: [(&str, DefaultAccess); 2] = [
    ("closed", DefaultAccess::Closed),
    ("public", DefaultAccess::Public),
];
const REQUEST_LOGS: [(&str, RequestLog); 3] = [
    ("none", RequestLog::None),
    ("refused", RequestLog::Refused),
    ("all", RequestLog::All),
];

pub(crate) const SETTINGS: &[Setting] = settings! { value;
    PLAIN "server.listen", never => server.listen = value.address()?;
    PLAIN "server.root", if_changed => policy.root = root(value.text()?)?;
    PLAIN "server.cors_origins", if_extended => server.cors_origins = value.list(network::origin)?;
    PLAIN "server.trusted_proxies", if_changed => server.trusted_proxies = Networks::read(value)?;
    PLAIN "server.tls_cert", if_changed => server.tls_cert = Some(value.path()?);
    PLAIN "server.tls_key", if_changed => server.tls_key = Some(value.path()?);
    PLAIN "server.upstream", if_replaced =>
        server.upstream = Some(UpstreamUrl::parse(value.text()?)?);
    PLAIN "server.upstream_timeout", never => server.upstream_timeout = value.duration()?;
    SECRET "server.upstream_secret", if_secret_changed =>
        server.upstream_secret = Some(sent_secret(value)?);
    HEADERS "server.upstream_headers", if_changed =>
        server.upstream_headers = FixedHeaders::read(value)?;
    PLAIN "server.pass_tenant", if_higher => server.pass_tenant = value.boolean()?;
    PLAIN "server.hashing_queue", never => server.hashing_queue = value.number(1..=100_000)?;

    SECRET "database.url", never => database.url = Some(value.text()?.into());
    PLAIN "database.data_dir", never => database.data_dir = Some(value.path()?);
    PLAIN "database.pool_size", never => database.pool_size = value.number(1..=1000)?;
    PLAIN "database.outage_grace", if_higher => database.outage_grace = value.duration_or_off()?;

    SECRET "keys.application_id", if_changed => keys.application_id = secret_set(value)?;
    SECRET "keys.app_secret", if_changed => keys.app_secret = secret_set(value)?;
    SECRET "keys.master_secret", if_changed => keys.master_secret = secret_set(value)?;
    PLAIN "keys.master_networks", if_changed => master_networks = Some(Networks::read(value)?);
    SECRET "keys.metrics_token", if_token_replaced => metrics_token = secret_set(value)?;
    SECRET "keys.encryption_key", if_changed => encryption_keys = encryption_keys(value)?;

    PLAIN "access.default", if_public => policy.access.default = value.choice(&DEFAULT_ACCESS)?;
    PLAIN "access.denied_status", never => policy.access.denied_status = denied_status(value)?;
    PLAIN "access.creator_rights", if_higher => policy.access.creator_rights = value.boolean()?;
    PLAIN "access.own_fields", if_higher => policy.access.own_fields = value.boolean()?;
    PLAIN "access.new_user_groups", if_extended =>
        policy.access.new_user_groups = value.list(group_name)?;
    PLAIN "access.max_users", if_wider => policy.access.max_users = limit_or_none(value)?;

    PLAIN "signin.url", if_replaced =>
        policy.signin_url = Some(site::origin(value.text()?)?.to_string());

    PLAIN "second_factor.required_for", if_shortened =>
        policy.second_factor.required_for = value.list(group_or_every_user)?;

    PLAIN "sessions.idle_timeout", if_wider =>
        policy.sessions.idle_timeout = value.duration_or_never()?;
    PLAIN "sessions.max_age", if_wider => policy.sessions.max_age = value.duration_or_never()?;

    PLAIN "tenants.enabled", if_lower => policy.tenants.enabled = value.boolean()?;
    PLAIN "tenants.default_id", if_changed =>
        policy.tenants.default_id = TenantId::parse(value.text()?).ok_or("must be a UUID")?;

    PLAIN "migration.login_url", if_replaced =>
        migration_login_url = Some(UpstreamUrl::parse(value.text()?)?);

    PLAIN "throttle.window", if_lower => throttle.window = value.duration()?;
    PLAIN "throttle.per_name_and_address", if_more_attempts =>
        throttle.per_name_and_address = value.number(0..=MAX_COUNT)?;
    PLAIN "throttle.per_address", if_more_attempts =>
        throttle.per_address = value.number(0..=MAX_COUNT)?;
    PLAIN "throttle.per_name", if_more_attempts => throttle.per_name = value.number(0..=MAX_COUNT)?;
    PLAIN "throttle.signups_per_address", if_more_attempts =>
        throttle.signups_per_address = value.number(0..=MAX_COUNT)?;
    PLAIN "throttle.wrong_master_secrets_per_address", if_more_attempts =>
        throttle.wrong_master_secrets_per_address = value.number(0..=MAX_COUNT)?;

    PLAIN "console.listen", never => console_listen = Some(value.address()?);

    PLAIN "log.format", never => log.json = value.choice(&[("text", false), ("json", true)])?;
    PLAIN "log.requests", never => log.requests = value.choice(&REQUEST_LOGS)?;

    PLAIN "audit.retention", if_narrower => audit.retention = value.duration_or_never()?;
    PLAIN "audit.max_logins", if_lower => audit.max_logins = value.number(1..=MAX_COUNT)?;

    PLAIN "passwords.cost", if_lower => policy.passwords.cost = password_cost(value)?;
    PLAIN "passwords.min_length", if_lower => policy.passwords.min_length = value.number(1..=1024)?;
    PLAIN "passwords.require_current", if_lower =>
        policy.passwords.require_current = value.boolean()?;
};

pub(crate) fn find(key: &str) -> Option<&'static Setting> {
    SETTINGS.iter().find(|setting| setting.key == key)
}

/// The secret whose `_file` form `key` is.
pub(crate) fn find_by_file_key(key: &str) -> Option<&'static Setting> {
    let setting = find(key.strip_suffix("_file")?)?;
    setting.is_secret().then_some(setting)
}

/// Every key that [`find`] or [`find_by_file_key`] knows.
pub(crate) fn keys() -> impl Iterator<Item = String> {
    let own_keys = SETTINGS.iter().map(|setting| setting.key.to_owned());
    let file_keys = SETTINGS
        .iter()
        .filter(|setting| setting.is_secret())
        .map(|setting| format!("{}_file", setting.key));

    own_keys.chain(file_keys)
}

fn root(text: &str) -> Result<String, Fault> {
    let root = text.trim_matches('/');

    let first_segment = root.split('/').next().unwrap_or_default();
    if first_segment.eq_ignore_ascii_case("_ems") {
        return Err("cannot start with _ems, which is reserved".to_owned());
    }
    if !root.split_terminator('/').all(is_plain_segment) {
        return Err(format!(
            "must be a URL path such as \"api/v1\", not {}",
            quoted(text)
        ));
    }

    Ok(root.to_owned())
}

fn is_plain_segment(segment: &str) -> bool {
    let is_more_than_dots = segment.chars().any(|c| c != '.');
    let is_allowed = |c: char| c.is_alphanumeric() || "-._~".contains(c);

    is_more_than_dots && segment.chars().all(is_allowed)
}

fn denied_status(value: &SettingValue<'_>) -> Result<u16, Fault> {
    match value.number(401..=403) {
        Ok(status @ (401 | 403)) => Ok(status),
        _ => Err(format!("must be 403 or 401, not {}", value.json)),
    }
}

/// 0 is no limit.
fn limit_or_none(value: &SettingValue<'_>) -> Result<Option<u32>, Fault> {
    let limit = value.number(0..=MAX_COUNT)?;
    Ok((limit > 0).then_some(limit))
}

fn password_cost(value: &SettingValue<'_>) -> Result<u32, Fault> {
    let (lowest, highest) = PasswordHash::COSTS.into_inner();
    value.number(lowest.into()..=highest.into())
}

fn group_or_every_user(text: &str) -> Result<String, Fault> {
    if text == "*" {
        return Ok(text.to_owned());
    }
    Ok(fold(&group_name(text)?).into_owned())
}

pub(crate) fn group_name(text: &str) -> Result<String, Fault> {
    Name::parse_existing(text).map_err(|cause| format!("cannot be used: {cause}"))?;
    Ok(text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manual::assert_documents;

    #[test]
    fn each_setting_is_in_the_manual() {
        let keys = SETTINGS.iter().map(|setting| setting.key);
        let (limits, others): (Vec<_>, Vec<_>) = keys.partition(|key| key.starts_with("throttle."));

        assert_documents("limits.md", &limits);
        assert_documents("configuration.md", &others);
    }
}
