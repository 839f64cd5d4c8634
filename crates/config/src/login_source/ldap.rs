//! `[ldap.NAME]`

use ems_domain::quoted;
use http::uri::Authority;
use rustls::pki_types::CertificateDer;
use secrecy::SecretString;

use super::{Reader, filled, group_map, is_anyone, one_or_many, text};
use crate::dn::is_attribute;
use crate::draft::Draft;
use crate::setting_value::{Fault, SettingValue};
use crate::{Admit, Dn, LdapKind, LdapSettings, LdapUrl, authorities};

const USUAL_MAX_FAILURES: usize = 5;

const GLOBAL_CATALOG_PORTS: [u16; 2] = [3268, 3269];

const KINDS: [(&str, LdapKind); 2] = [
    ("active-directory", LdapKind::ActiveDirectory),
    ("openldap", LdapKind::OpenLdap),
];

/// What a kind chooses unless it is set.
struct Defaults {
    user_filter: &'static str,
    id: &'static str,
    name: &'static str,
    other_login: &'static str,
    password_changed: &'static str,
}

impl LdapKind {
    fn defaults(self) -> Defaults {
        match self {
            Self::ActiveDirectory => Defaults {
                user_filter: "(&(objectCategory=person)(objectClass=user))",
                id: "objectGUID",
                name: "sAMAccountName",
                other_login: "userPrincipalName",
                password_changed: "pwdLastSet",
            },
            Self::OpenLdap => Defaults {
                user_filter: "(objectClass=inetOrgPerson)",
                id: "entryUUID",
                name: "uid",
                other_login: "mail",
                password_changed: "pwdChangedTime",
            },
        }
    }
}

impl LdapUrl {
    /// The fault does not quote `text`, which may hold a password.
    fn parse(text: &str) -> Result<Self, Fault> {
        let fault = || "must be like ldaps://dc1.example.com, with no user or path".to_owned();

        let text = text.to_ascii_lowercase();
        let (is_ldaps, usual_port, rest) = match text.split_once("://") {
            Some(("ldaps", rest)) => (true, 636, rest),
            Some(("ldap", rest)) => (false, 389, rest),
            _ => return Err(fault()),
        };

        let authority: Authority = rest.trim_end_matches('/').parse().map_err(|_| fault())?;
        let host = authority.host();
        if host.starts_with('[') {
            return Err("cannot have an IPv6 address; use the server's host name".to_owned());
        }

        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if rest.contains('@') || host.is_empty() || !host.chars().all(is_allowed) {
            return Err(fault());
        }

        let port = match authority.port_u16() {
            None if authority.as_str() == host => usual_port,
            Some(port @ 1..) => port,
            _ => return Err(fault()),
        };
        Ok(Self {
            is_ldaps,
            host: host.to_owned(),
            port,
        })
    }
}

pub(super) fn read(reader: &mut Reader<'_>) -> Option<LdapSettings> {
    let kind = reader.required(
        "kind",
        "write \"active-directory\" or \"openldap\"",
        |value| value.choice(&KINDS),
    );
    let urls = reader.required("url", "write one like \"ldaps://dc1.example.com\"", urls);
    warn_of_global_catalog(reader, urls.as_deref().unwrap_or_default());
    let is_insecure = read_insecure(reader, urls.as_deref().unwrap_or_default());
    let authorities = reader.with_files("ca_file", read_authorities);
    let bind = read_bind(reader);

    let base_dn = reader.required("base_dn", "write one like \"DC=example,DC=com\"", one_dn);
    let group_base_dn = reader.optional("group_base_dn", one_dn);

    let defaults = kind.unwrap_or(LdapKind::OpenLdap).defaults();
    let user_filter = reader.optional("user_filter", filter);
    let login_attributes = reader.optional("login_attributes", attributes);
    let id_attribute = read_attribute(reader, "id_attribute", defaults.id);
    let name_attribute = read_attribute(reader, "name_attribute", defaults.name);
    let groups_attribute = read_attribute(reader, "groups_attribute", "memberOf");
    let password_changed_attribute = read_attribute(
        reader,
        "password_changed_attribute",
        defaults.password_changed,
    );

    let advice = "list the DNs of the groups whose members may log in, or write \"anyone\"";
    let admit = reader.required("admit", advice, admit);
    let groups = reader.optional("groups", |value| group_map(value, dn));
    let groups = groups.unwrap_or_default();
    let max_failures = reader.optional("max_failures", |value| value.number(0..=1_000_000));

    let mut source = super::read_shared(reader, &groups);
    source.declared.issuer = id_attribute.to_ascii_lowercase();
    source.declared.has_uuids = ["objectGUID", "entryUUID"]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(&id_attribute));
    reader.report_unknown_keys();

    let base_dn = base_dn?;
    let usual_logins = vec![name_attribute.clone(), defaults.other_login.to_owned()];
    Some(LdapSettings {
        source,
        kind: kind?,
        urls: urls?,
        is_insecure,
        authorities,
        bind,
        group_base_dn: group_base_dn.unwrap_or_else(|| base_dn.domain()),
        base_dn,
        user_filter: user_filter.unwrap_or(defaults.user_filter.to_owned()),
        login_attributes: login_attributes.unwrap_or(usual_logins),
        id_attribute,
        name_attribute,
        groups_attribute,
        password_changed_attribute,
        admit: admit?,
        groups,
        max_failures: max_failures.unwrap_or(USUAL_MAX_FAILURES),
    })
}

fn urls(value: &SettingValue<'_>) -> Result<Vec<LdapUrl>, Fault> {
    one_or_many(value)?
        .into_iter()
        .map(LdapUrl::parse)
        .collect()
}

fn warn_of_global_catalog(reader: &mut Reader<'_>, urls: &[LdapUrl]) {
    let is_catalog = |url: &LdapUrl| GLOBAL_CATALOG_PORTS.contains(&url.port);

    if urls.iter().any(is_catalog) {
        reader.warn(
            "url",
            "has the port of a global catalog, which lacks some groups, and does not say that an \
             account has expired; use 636 or 389",
        );
    }
}

fn read_insecure(reader: &mut Reader<'_>, urls: &[LdapUrl]) -> bool {
    if reader.optional("insecure", |value| value.boolean()) != Some(true) {
        return false;
    }

    if urls.iter().all(|url| url.is_ldaps) {
        reader.warn(
            "insecure",
            "has no effect: the certificate of ldaps:// is always checked",
        );
    } else {
        reader.warn(
            "insecure",
            "sends your users' passwords to the directory unencrypted",
        );
    }
    true
}

fn read_authorities(
    draft: &mut Draft,
    value: SettingValue<'_>,
) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let path = value.path()?;

    let content = draft
        .watched_files
        .read(&path)
        .map_err(|cause| cause.to_string());
    content
        .and_then(|bytes| authorities::parse(&bytes))
        .map_err(|cause| format!("names {}, which cannot be used: {cause}", path.display()))
}

/// A name with no password would be an anonymous bind, which directories report as a success.
fn read_bind(reader: &mut Reader<'_>) -> Option<(String, SecretString)> {
    let name = reader.optional("bind_dn", text);
    let password = reader.secret("bind_password");

    match (reader.has("bind_dn"), reader.has_secret("bind_password")) {
        (true, false) => reader.error("bind_password_file", "is missing, and bind_dn needs it"),
        (false, true) => reader.error("bind_dn", "is missing, and the password needs it"),
        _ => {}
    }
    name.zip(password)
}

fn read_attribute(reader: &mut Reader<'_>, key: &str, usual: &str) -> String {
    let written = reader.optional(key, |value| attribute(filled(value)?));
    written.unwrap_or(usual.to_owned())
}

fn attributes(value: &SettingValue<'_>) -> Result<Vec<String>, Fault> {
    one_or_many(value)?.into_iter().map(attribute).collect()
}

fn attribute(text: &str) -> Result<String, Fault> {
    if !is_attribute(text) {
        return Err(format!(
            "holds {}, which is not the name of an attribute",
            quoted(text)
        ));
    }
    Ok(text.to_owned())
}

fn filter(value: &SettingValue<'_>) -> Result<String, Fault> {
    let text = filled(value)?;

    // The parser recurses into each bracket.
    let is_modest = text.matches('(').count() <= 200;
    if !is_modest || !text.starts_with('(') || ldap3::parse_filter(text).is_err() {
        return Err(format!(
            "must be an LDAP filter of up to 200 terms, such as \"(objectClass=person)\", not {}",
            quoted(text)
        ));
    }

    if ["%s", "{0}", "{input}", "{username}"]
        .iter()
        .any(|mark| text.contains(mark))
    {
        return Err(
            "takes no placeholder. ems adds the typed name itself, by login_attributes".to_owned(),
        );
    }
    Ok(text.to_owned())
}

fn admit(value: &SettingValue<'_>) -> Result<Admit<Vec<Dn>>, Fault> {
    if is_anyone(value) {
        return Ok(Admit::Anyone);
    }

    let groups: Result<_, _> = one_or_many(value)?.into_iter().map(dn).collect();
    groups.map(Admit::Only)
}

fn one_dn(value: &SettingValue<'_>) -> Result<Dn, Fault> {
    dn(filled(value)?)
}

fn dn(text: &str) -> Result<Dn, Fault> {
    Dn::parse(text).ok_or_else(|| {
        format!(
            "holds {}, which is not a whole DN like \"CN=Staff,OU=Groups,DC=example,DC=com\"",
            quoted(text)
        )
    })
}
