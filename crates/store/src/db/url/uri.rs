//! libpq's form `postgres://user:password@host:port,host:port/database?name=value`.
//!
//! It is no URL by the standards, so a general parser would misread it. Beyond libpq, this takes a
//! `/` in the password, a `%` that encodes nothing, and a `=` in a value, as version 0.1 did.

use ems_domain::Invalid;
use percent_encoding::percent_decode_str;

use super::parameters::{Parameters, is_known, is_secret, malformed, refusal, unknown};
use super::{Warnings, hosts};

pub(super) fn without_scheme(text: &str) -> Option<&str> {
    text.strip_prefix("postgres://")
        .or_else(|| text.strip_prefix("postgresql://"))
}

pub(super) fn parse(text: &str, warnings: &Warnings) -> Result<Parameters, Invalid> {
    let (credentials, rest) = split_credentials(text)?;
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = location.split_once('/').unwrap_or((location, ""));

    // Most likely the first `@` was a part of the password, whose rest would be shown as the host.
    let has_stray_at = authority.contains('@') || (database.contains('@') && !password.is_empty());
    if has_stray_at {
        return Err(Invalid::new(
            "the database URL has a second @; in postgres://user:password@host/dbname, \
             write any @ in the user, password or dbname as %40",
        ));
    }

    let (names, ports) = split_hosts(authority)?;

    let mut given = Parameters::default();
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &names),
        ("port", &ports),
        ("dbname", database),
    ];
    for (name, value) in parts {
        if !value.is_empty() {
            given.set(name, decode(value));
        }
    }

    // Before the query, since after a port like this it may be the rest of a password.
    if hosts::ports(&given).is_err() && credentials.is_empty() {
        let cause = "must be a number from 1 to 65535, as in postgres://user:password@host:port";
        return Err(refusal("port", cause));
    }

    read_query(query, &mut given, warnings)?;
    Ok(given)
}

/// The parts before and after the `@` that ends the user and password, if there is one.
fn split_credentials(text: &str) -> Result<(&str, &str), Invalid> {
    let Some((before, after)) = text.split_once('@') else {
        return Ok(("", text));
    };
    let Some((authority, path)) = before.split_once('/') else {
        return Ok((before, after));
    };

    // libpq stops looking at the slash. It is right to, unless that slash is in a password.
    let query = before.split_once('?').map(|(_, query)| query);
    if query.is_some_and(starts_with_parameter) {
        return Ok(("", text));
    }

    let has_ports = split_hosts(authority).is_ok_and(|(_, ports)| {
        let is_number = |letter: char| letter.is_ascii_digit() || letter == ',';
        ports.chars().all(is_number) && !authority.ends_with(':')
    });
    let after_location = after
        .split_once('?')
        .map_or(after, |(location, _)| location);
    if has_ports && !path.contains(':') && !after_location.contains('/') {
        return Err(Invalid::new(
            "the database URL can be read in two ways; write an @ in dbname as %40, \
             and a / in the user or password as %2F",
        ));
    }
    Ok((before, after))
}

fn starts_with_parameter(query: &str) -> bool {
    let Some((name, _)) = query.split_once('=') else {
        return false;
    };
    name == "ssl" || is_known(name)
}

/// The hosts and the ports, each as a list with commas.
fn split_hosts(authority: &str) -> Result<(String, String), Invalid> {
    let mut names = Vec::new();
    let mut ports = Vec::new();

    for entry in authority.split(',') {
        let (name, port) = split_port(entry)
            .ok_or_else(|| refusal("host", "has brackets, but not as in [::1] or [::1]:5432"))?;
        names.push(name);
        ports.push(port);
    }
    Ok((names.join(","), ports.join(",")))
}

fn split_port(entry: &str) -> Option<(&str, &str)> {
    let Some(bracketed) = entry.strip_prefix('[') else {
        return Some(entry.split_once(':').unwrap_or((entry, "")));
    };

    match bracketed.split_once(']')? {
        ("", _) => None,
        (address, "") => Some((address, "")),
        (address, rest) => Some((address, rest.strip_prefix(':')?)),
    }
}

fn read_query(query: &str, given: &mut Parameters, warnings: &Warnings) -> Result<(), Invalid> {
    // Whatever comes before an `@` may have been meant as the password.
    let mut may_be_secret = query.contains('@');
    let mut query_hosts = Vec::new();

    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let Some((name, value)) = pair.split_once('=') else {
            return Err(without_value(pair));
        };
        let name = percent_decode_str(name).decode_utf8_lossy();
        let value = decode(value);

        // libpq takes this one spelling from JDBC.
        if name == "ssl" {
            if value != b"true" {
                return Err(refusal(
                    "ssl",
                    "must be true; use sslmode for anything else",
                ));
            }
            given.set("sslmode", "require".into());
            continue;
        }

        if name == "host" {
            query_hosts.push(value.clone());
        }
        if !given.set(&name, value) {
            return Err(unknown(&name, may_be_secret));
        }
        may_be_secret |= is_secret(&name);
    }

    if query_hosts.len() > 1 {
        keep_earlier_hosts(query_hosts, given, warnings);
    }
    Ok(())
}

/// libpq uses only the last `host=`, while version 0.1 took them for a list. So the last comes
/// first, and an installation whose primary is one of the others still finds it.
fn keep_earlier_hosts(mut hosts: Vec<Vec<u8>>, given: &mut Parameters, warnings: &Warnings) {
    const ADVICE: &str = "write a list as host=first,second";

    let has_port_list = given.text("port").is_some_and(|ports| ports.contains(','));
    if has_port_list || given.text("hostaddr").is_some() {
        warnings.add("only the last host= of the database URL counts", ADVICE);
        return;
    }

    hosts.rotate_right(1);
    given.set("host", hosts.join(&b','));
    warnings.add("the last host= of the database URL is tried first", ADVICE);
}

fn without_value(name: &str) -> Invalid {
    if is_known(name) {
        return refusal(name, "lacks its = and value");
    }
    malformed()
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}
