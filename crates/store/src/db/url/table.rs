//! Every parameter of libpq up to PostgreSQL 18, and the values that ems takes for it.

use crate::db::handshake::AllowedMethods;

#[derive(Clone, Copy)]
enum Takes {
    /// A password or a path, which need not be UTF-8.
    Bytes,
    Text,
    Integer,
    OneOf(&'static [&'static str]),
    TlsVersion,
    Methods,
    /// These values, and no other for the reason given.
    Only(&'static [&'static str], &'static str),
}

use Takes::{Bytes, Integer, Methods, OneOf, Only, Text, TlsVersion};

const SSL_MODES: [&str; 6] = [
    "disable",
    "allow",
    "prefer",
    "require",
    "verify-ca",
    "verify-full",
];

const TARGETS: [&str; 4] = ["any", "primary", "read-write", "read-only"];

const NO_CERTIFICATES: &str = "ems sends no client certificate";
const NO_REVOCATION: Takes = Only(&[], "ems reads no revocation list");
const NO_OAUTH: Takes = Only(&[], "ems cannot log in with OAuth");
const NO_SCRAM_KEYS: Takes = Only(&[], "ems needs the password itself");

#[rustfmt::skip]
const PARAMETERS: &[(&str, Takes)] = &[
    ("host", Bytes),
    ("hostaddr", Text),
    ("port", Text),
    ("dbname", Text),
    ("user", Text),
    ("password", Bytes),
    ("passfile", Bytes),
    ("options", Text),
    ("application_name", Text),
    ("fallback_application_name", Text),
    ("connect_timeout", Integer),
    ("keepalives", Integer),
    ("keepalives_idle", Integer),
    ("keepalives_interval", Integer),
    ("keepalives_count", Integer),
    ("tcp_user_timeout", Integer),
    ("load_balance_hosts", OneOf(&["disable", "random"])),
    ("target_session_attrs", Only(&TARGETS, "ems works on the primary")),

    ("sslmode", OneOf(&SSL_MODES)),
    ("sslrootcert", Bytes),
    ("sslnegotiation", OneOf(&["postgres", "direct"])),
    ("sslsni", OneOf(&["0", "1"])),
    ("ssl_min_protocol_version", TlsVersion),
    ("ssl_max_protocol_version", TlsVersion),
    ("channel_binding", OneOf(&["disable", "prefer", "require"])),
    ("require_auth", Methods),
    ("requirepeer", Text),

    // These change nothing for ems.
    ("client_encoding", Text),
    ("sslcompression", Text),
    ("sslpassword", Bytes),
    ("krbsrvname", Text),
    ("gsslib", Text),
    ("gssdelegation", Text),
    ("max_protocol_version", OneOf(&["3.0", "3.2", "latest"])),

    ("min_protocol_version", Only(&["3.0"], "ems speaks that version of the protocol")),
    ("gssencmode", Only(&["disable", "prefer"], "ems has no GSSAPI")),
    ("sslcertmode", Only(&["disable", "allow"], NO_CERTIFICATES)),
    ("sslcert", Only(&[], NO_CERTIFICATES)),
    ("sslkey", Only(&[], NO_CERTIFICATES)),
    ("sslcrl", NO_REVOCATION),
    ("sslcrldir", NO_REVOCATION),
    ("sslkeylogfile", Only(&[], "ems never writes out its TLS keys")),
    ("replication", Only(&["0", "false", "off", "no"], "ems needs an ordinary connection")),
    ("service", Only(&[], "ems reads no service file, so write out its parameters")),
    ("scram_client_key", NO_SCRAM_KEYS),
    ("scram_server_key", NO_SCRAM_KEYS),
    ("oauth_issuer", NO_OAUTH),
    ("oauth_client_id", NO_OAUTH),
    ("oauth_client_secret", NO_OAUTH),
    ("oauth_scope", NO_OAUTH),
];

/// The variables that give a password or ask for protection. Any other could change where a working
/// installation connects, or how.
pub(super) const VARIABLES: &[(&str, &str)] = &[
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLSNI", "sslsni"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGREQUIREAUTH", "require_auth"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGMINPROTOCOLVERSION", "min_protocol_version"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
];

const TLS_VERSIONS: [&str; 4] = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

/// The table's own copy of this name.
pub(super) fn find(name: &str) -> Option<&'static str> {
    names().find(|known| *known == name)
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    PARAMETERS.iter().map(|(name, _)| *name)
}

/// The error continues a sentence that begins with the parameter's name. It never quotes the value,
/// which a missing separator may have joined to a password.
pub(super) fn check(name: &str, value: &[u8]) -> Result<(), String> {
    let Some((_, takes)) = PARAMETERS.iter().find(|(known, _)| *known == name) else {
        return Err("is not known".to_owned());
    };
    if value.contains(&0) {
        return Err("holds a zero byte".to_owned());
    }
    if value.is_empty() || matches!(takes, Bytes) {
        return Ok(());
    }

    let Ok(text) = str::from_utf8(value) else {
        return Err("is not UTF-8".to_owned());
    };
    let is_version = |version: &&str| version.eq_ignore_ascii_case(text);

    match *takes {
        Integer if text.trim().parse::<i64>().is_err() => Err("must be a whole number".to_owned()),
        OneOf(values) if !values.contains(&text) => Err(must_be(values)),
        TlsVersion if !TLS_VERSIONS.iter().any(is_version) => Err(must_be(&TLS_VERSIONS)),
        Methods => AllowedMethods::parse(Some(text)).map(drop),
        Only([], reason) => Err(format!("is not supported; {reason}")),
        Only(values, reason) if !values.contains(&text) => {
            Err(format!("{}; {reason}", must_be(values)))
        }
        _ => Ok(()),
    }
}

fn must_be(values: &[&str]) -> String {
    match values {
        [others @ .., last] if !others.is_empty() => {
            format!("must be {} or {last}", others.join(", "))
        }
        _ => format!("must be {}", values.concat()),
    }
}
