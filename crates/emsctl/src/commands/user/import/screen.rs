//! Keeps passwords and bans from being stored as ordinary fields. Each column is reported once, not for every row.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, bail};
use ems_domain::{
    Json, Password, PasswordField, PasswordHash, is_typed_as_password, quoted, remove_repeats,
    suggests_secret,
};

use super::Draft;
use super::flags::Flag;
use super::renames::Renames;
use crate::output::{self, count};

/// The lengths of MD5, SHA-1, SHA-256 and SHA-512.
const DIGEST_BYTES: [usize; 4] = [16, 20, 32, 64];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Password,
    UnreadableFlag,
    PerhapsSecret,
    PerhapsDigest,
    Repeat,
    Disables,
    FlagIgnored,
}

/// What a column's name alone says.
#[derive(Clone, Copy)]
struct Column {
    speaks_of_password: bool,
    is_perhaps_secret: bool,
    flag: Option<Flag>,
}

pub(super) struct Screen<'a> {
    renames: &'a Renames,
    columns: HashMap<String, Column>,
    /// By column, the first line and the number of rows.
    findings: BTreeMap<(Finding, String), (usize, usize)>,
}

impl<'a> Screen<'a> {
    pub(super) fn new(renames: &'a Renames) -> Self {
        Self {
            renames,
            columns: HashMap::new(),
            findings: BTreeMap::new(),
        }
    }

    pub(super) fn inspect(&mut self, line: usize, draft: &mut Draft) {
        if let Some(Ok(password)) = draft.password.as_deref().map(Password::parse) {
            for key in remove_repeats(&mut draft.fields, &[&password]) {
                self.note(Finding::Repeat, &key, line);
            }
            if looks_like_digest(password.expose()) {
                self.note(Finding::PerhapsDigest, "password", line);
            }
        }

        for (key, value) in &draft.fields {
            let column = self.column(key);
            let about_secret = self.secret_finding(key, column, value, draft.is_exported);
            let about_flag = column
                .flag
                .and_then(|flag| flag_finding(flag, value, draft));
            draft.disabled |= about_flag == Some(Finding::Disables);
            for finding in about_secret.into_iter().chain(about_flag) {
                self.note(finding, key, line);
            }
        }
    }

    fn column(&mut self, key: &str) -> Column {
        if let Some(column) = self.columns.get(key) {
            return *column;
        }

        let column = Column {
            speaks_of_password: PasswordField::of(key).is_some(),
            is_perhaps_secret: suggests_secret(key),
            flag: Flag::named(key).filter(|_| !self.renames.keeps(key)),
        };
        self.columns.insert(key.to_owned(), column);
        column
    }

    fn secret_finding(
        &self,
        key: &str,
        column: Column,
        value: &Json,
        is_exported: bool,
    ) -> Option<Finding> {
        if self.renames.leads_to(key) || !value.has_content() {
            return None;
        }

        let is_named_so =
            column.speaks_of_password && PasswordField::secret_in(key, value).is_some();
        let is_password = is_named_so || holds_password(value);
        if is_password && !is_exported {
            return Some(Finding::Password);
        }
        (is_password || column.is_perhaps_secret).then_some(Finding::PerhapsSecret)
    }

    fn note(&mut self, finding: Finding, key: &str, line: usize) {
        let (_, rows) = self
            .findings
            .entry((finding, key.to_owned()))
            .or_insert((line, 0));
        *rows += 1;
    }

    /// Says what was found, and fails if a column must be dealt with first.
    pub(super) fn conclude(self) -> Result<()> {
        let mut refused = 0;
        for ((finding, key), (line, rows)) in self.findings {
            let column = format!("the column {}", quoted(&key));
            let keep = format!("--column {}", quoted(&format!("{key}={key}")));
            let users = count(rows, "user");
            refused += usize::from(matches!(
                finding,
                Finding::Password | Finding::UnreadableFlag
            ));

            match finding {
                Finding::Password => output::aside(format!(
                    "line {line}: {column} would make a password or its hash a readable field. Use --column {} or \
                     --column {}; --column {} leaves it out, and {keep} keeps it as a field",
                    quoted(&format!("{key}=password")),
                    quoted(&format!("{key}=password_hash")),
                    quoted(&format!("{key}=")),
                )),
                Finding::UnreadableFlag => output::aside(format!(
                    "line {line}: {column} seems to say who may log in, but is neither true nor false. If it means \
                     something else, use {keep}"
                )),
                Finding::PerhapsSecret => output::warning(format!(
                    "{column} becomes a readable field, though it may hold a secret; --column {} leaves it out",
                    quoted(&format!("{key}="))
                )),
                Finding::PerhapsDigest => output::warning(format!(
                    "the passwords of {users} look like MD5 or SHA digests, and are taken as the passwords themselves"
                )),
                Finding::Repeat => output::note(format!(
                    "{column} repeats the password of {users}, so that is not stored"
                )),
                Finding::Disables => output::note(format!(
                    "{column} marks {users} as disabled, so they cannot log in; {keep} makes it only a field"
                )),
                Finding::FlagIgnored => output::warning(format!(
                    "{column} seems to bar {users}, but in an export of ems it is only a field, and \"disabled\" decides"
                )),
            }
        }

        if refused > 0 {
            bail!(
                "{} cannot be used, so nothing was imported",
                count(refused, "column")
            );
        }
        Ok(())
    }
}

fn flag_finding(flag: Flag, value: &Json, draft: &Draft) -> Option<Finding> {
    // Such as "blocked": ["bob"].
    if value.as_text().starts_with(['[', '{']) {
        return None;
    }

    match flag.disables(&value.to_plain_text()) {
        Some(false) => None,
        Some(true) if draft.is_exported => (!draft.disabled).then_some(Finding::FlagIgnored),
        Some(true) => Some(Finding::Disables),
        None => (!draft.is_exported).then_some(Finding::UnreadableFlag),
    }
}

/// A hash under any name, or a password further down, as in `{"type": "password", "value": "..."}`.
fn holds_password(value: &Json) -> bool {
    if let Some(object) = value.as_object() {
        let is_password = |(key, inner): (&String, &Json)| {
            PasswordField::secret_in(key, inner).is_some() || holds_password(inner)
        };
        return is_typed_as_password(&object) || object.iter().any(is_password);
    }
    if let Some(items) = value.as_array() {
        return items.iter().any(holds_password);
    }
    value
        .as_string()
        .is_some_and(|text| PasswordHash::resembles(&text))
}

fn looks_like_digest(password: &str) -> bool {
    let is_hex = password.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_base64 = password.ends_with('=')
        && password
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "+/=".contains(c));

    DIGEST_BYTES.iter().any(|bytes| {
        (is_hex && password.len() == bytes * 2)
            || (is_base64 && password.len() == bytes.div_ceil(3) * 4)
    })
}
