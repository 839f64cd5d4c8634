//! The parameters of a connection string by name, whichever form it was written in.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use ems_domain::{Invalid, closest};

use super::{Warnings, table, uri};
use crate::platform;

/// Messages show the values of these.
const SHOWN: [&str; 6] = [
    "host",
    "user",
    "dbname",
    "passfile",
    "sslrootcert",
    "requirepeer",
];

/// Common in URLs that were written for other drivers, and so not a piece of a password.
const OF_OTHER_DRIVERS: [&str; 9] = [
    "pgbouncer",
    "schema",
    "currentSchema",
    "search_path",
    "connection_limit",
    "pool_timeout",
    "pool_max_conns",
    "statement_cache_size",
    "ssl",
];

/// It has no `Debug`, since it holds the password.
#[derive(Default)]
pub(crate) struct Parameters(BTreeMap<&'static str, Vec<u8>>);

impl Parameters {
    /// A later value replaces an earlier one. Says whether the name is known.
    pub(super) fn set(&mut self, name: &str, value: Vec<u8>) -> bool {
        let (name, value) = match name {
            "requiressl" if value.starts_with(b"1") => ("sslmode", "require".into()),
            "requiressl" => ("sslmode", "prefer".into()),
            // The name in tokio-postgres, which version 0.1 took.
            "keepalives_retries" => ("keepalives_count", value),
            _ => (name, value),
        };

        let Some(name) = table::find(name) else {
            return false;
        };
        self.0.insert(name, value);
        true
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        for (name, value) in &self.0 {
            table::check(name, value).map_err(|cause| refusal(name, &cause))?;

            let lower_case = String::from_utf8_lossy(value).to_ascii_lowercase();
            if SHOWN.contains(name) && lower_case.contains("password=") {
                let cause = "runs on into the password; check the separator between them";
                return Err(refusal(name, cause));
            }
            if SHOWN.contains(name) && uri::without_scheme(&lower_case).is_some() {
                return Err(refusal(name, "holds a whole URL; give that URL alone"));
            }
        }
        Ok(())
    }

    /// As in libpq, a parameter overrides its variable even if it is empty.
    pub(super) fn add_variables(
        &mut self,
        read: impl Fn(&str) -> Option<OsString>,
        warnings: &Warnings,
    ) -> Result<(), Invalid> {
        for (variable, name) in table::VARIABLES {
            if self.0.contains_key(name) {
                continue;
            }
            let Some(value) = read(variable).map(OsString::into_encoded_bytes) else {
                continue;
            };

            let Err(cause) = table::check(name, &value) else {
                self.0.insert(name, value);
                continue;
            };

            // Without its mode, a connection that was meant to be verified could be plain text.
            if *name == "sslmode" {
                return Err(Invalid(format!("{variable}: {name} {cause}")));
            }
            // The variable may be meant for another program, so it does not stop this one.
            warnings.add(
                &format!("{variable} is ignored"),
                &format!("{name} {cause}"),
            );
        }
        Ok(())
    }

    /// Here and below, an empty value counts as none.
    pub(crate) fn bytes(&self, name: &str) -> Option<&[u8]> {
        debug_assert!(table::find(name).is_some(), "{name} is not in the table");

        let value = self.0.get(name)?;
        (!value.is_empty()).then_some(value)
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.bytes(name)?).ok()
    }

    pub(crate) fn path(&self, name: &str) -> Option<PathBuf> {
        self.bytes(name).map(platform::path_of)
    }

    pub(crate) fn integer(&self, name: &str) -> Option<i64> {
        self.text(name)?.trim().parse().ok()
    }

    /// Zero and less ask for the default.
    pub(crate) fn positive(&self, name: &str) -> Option<u64> {
        let number = u64::try_from(self.integer(name)?).ok()?;
        (number > 0).then_some(number)
    }
}

pub(super) fn is_known(name: &str) -> bool {
    Parameters::default().set(name, Vec::new())
}

pub(super) fn refusal(name: &str, cause: &str) -> Invalid {
    Invalid(format!("in the database URL, {name} {cause}"))
}

pub(super) fn malformed() -> Invalid {
    Invalid::new(
        "the database URL is neither of the form \
         postgres://user:password@host:port/database?option=value nor a list of key=value; \
         in the first, percent-encode any @ : / ? # & or % in the password",
    )
}

/// Whether all that follows this parameter could be the rest of a badly quoted secret.
pub(super) fn is_secret(name: &str) -> bool {
    name.ends_with("password") || name.ends_with("_secret") || name.starts_with("scram_")
}

/// A name that may be a piece of a password is not shown.
pub(super) fn unknown(name: &str, may_be_secret: bool) -> Invalid {
    if may_be_secret && !OF_OTHER_DRIVERS.contains(&name) {
        return Invalid::new(
            "the database URL has an unknown parameter, which is not shown since it may be a part \
             of the password; percent-encode the password in a URL, or put it in single quotes in \
             a list of key=value",
        );
    }

    let is_a_word = |letter: char| letter.is_ascii_alphanumeric() || "_-.".contains(letter);
    if name.is_empty() || !name.chars().all(is_a_word) {
        return malformed();
    }

    let advice = match closest(name, table::names(), 2) {
        Some(known) => format!("did you mean {known}?"),
        None => "remove it".to_owned(),
    };
    refusal(name, &format!("is not a parameter of PostgreSQL; {advice}"))
}
