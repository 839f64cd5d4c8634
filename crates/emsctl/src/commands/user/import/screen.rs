//! Keeps passwords, bans and the ends of memberships from being stored as ordinary fields. Each
//! column is reported once, not for every row.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, bail};
use ems_domain::{
    Json, Password, PasswordField, PasswordHash, is_typed_as_password, quoted, remove_repeats,
    suggests_secret,
};

use super::draft::Draft;
use super::flags::Flag;
use super::renames::Renames;
use crate::commands::user::group_cells::UNTIL_COLUMN;
use crate::output::{self, count};

/// The lengths of MD5, SHA-1, SHA-256 and SHA-512.
const DIGEST_BYTES: [usize; 4] = [16, 20, 32, 64];

/// In the order in which they are reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Password,
    UnreadableFlag,
    MisspeltEnds,
    PerhapsSecret,
    PerhapsDigest,
    Repeat,
    Disables,
    FlagIgnored,
}

impl Finding {
    fn stops_import(self) -> bool {
        matches!(
            self,
            Self::Password | Self::UnreadableFlag | Self::MisspeltEnds
        )
    }
}

/// The rows of one column that have the same finding.
struct Tally {
    first_line: usize,
    rows: usize,
}

/// What a column's name alone says.
#[derive(Clone, Copy)]
struct Column {
    speaks_of_password: bool,
    is_perhaps_secret: bool,
    flag: Option<Flag>,
    resembles_ends: bool,
}

pub(super) struct Screen<'a> {
    renames: &'a Renames,
    columns: HashMap<String, Column>,
    findings: BTreeMap<(Finding, String), Tally>,
}

impl<'a> Screen<'a> {
    pub(super) fn new(renames: &'a Renames) -> Self {
        Self {
            renames,
            columns: HashMap::new(),
            findings: BTreeMap::new(),
        }
    }

    /// Also takes repeats of the password out of the fields, and disables a user whom a field bars.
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
            if let Some(finding) = self.secret_finding(key, column, value, draft.is_exported) {
                self.note(finding, key, line);
            }

            if column.resembles_ends {
                self.note(Finding::MisspeltEnds, key, line);
            }

            let Some(flag) = column.flag else {
                continue;
            };
            if let Some(finding) = flag_finding(flag, value, draft) {
                if finding == Finding::Disables {
                    draft.disabled = true;
                }
                self.note(finding, key, line);
            }
        }
    }

    fn column(&mut self, key: &str) -> Column {
        if let Some(column) = self.columns.get(key) {
            return *column;
        }

        let flag = if self.renames.keeps(key) {
            None
        } else {
            Flag::named(key)
        };
        let column = Column {
            speaks_of_password: PasswordField::of(key).is_some(),
            is_perhaps_secret: suggests_secret(key),
            flag,
            resembles_ends: resembles_ends(key) && !self.renames.leads_to(key),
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
            Some(Finding::Password)
        } else if is_password || column.is_perhaps_secret {
            Some(Finding::PerhapsSecret)
        } else {
            None
        }
    }

    fn note(&mut self, finding: Finding, key: &str, line: usize) {
        let empty = Tally {
            first_line: line,
            rows: 0,
        };
        let tally = self
            .findings
            .entry((finding, key.to_owned()))
            .or_insert(empty);
        tally.rows += 1;
    }

    /// Says what was found, and fails if a column must be dealt with first.
    pub(super) fn conclude(self) -> Result<()> {
        let mut refused = 0;
        for ((finding, key), tally) in self.findings {
            report(finding, &key, &tally);
            if finding.stops_import() {
                refused += 1;
            }
        }

        if refused > 0 {
            let columns = count(refused, "column");
            bail!("{columns} cannot be used, so nothing was imported");
        }
        Ok(())
    }
}

fn report(finding: Finding, key: &str, tally: &Tally) {
    let line = tally.first_line;
    let users = count(tally.rows, "user");
    let column = format!("the column {}", quoted(key));

    let read_as = |name: &str| format!("--column {}", quoted(&format!("{key}={name}")));
    let keep = read_as(key);
    let leave_out = read_as("");

    match finding {
        Finding::Password => output::aside(format!(
            "line {line}: {column} would make a password or its hash a readable field. \
             Use {} or {}; {leave_out} leaves it out, and {keep} keeps it as a field",
            read_as("password"),
            read_as("password_hash"),
        )),
        Finding::UnreadableFlag => output::aside(format!(
            "line {line}: {column} seems to say who may log in, but is neither true nor false. \
             If it means something else, use {keep}"
        )),
        Finding::MisspeltEnds => output::aside(format!(
            "line {line}: {column} would become a field, and the memberships would never end. \
             Their ends belong in {UNTIL_COLUMN}; {keep} keeps it as a field"
        )),
        Finding::PerhapsSecret => output::warning(format!(
            "{column} becomes a readable field, though it may hold a secret; \
             {leave_out} leaves it out"
        )),
        Finding::PerhapsDigest => output::warning(format!(
            "the passwords of {users} look like MD5 or SHA digests, \
             and are taken as the passwords themselves"
        )),
        Finding::Repeat => output::note(format!(
            "{column} repeats the password of {users}, so that is not stored"
        )),
        Finding::Disables => output::note(format!(
            "{column} marks {users} as disabled, so they cannot log in; \
             {keep} makes it only a field"
        )),
        Finding::FlagIgnored => output::warning(format!(
            "{column} seems to bar {users}, but in an export of ems it is only a field, \
             and \"disabled\" decides"
        )),
    }
}

/// As when someone has tidied up the header of an export.
fn resembles_ends(key: &str) -> bool {
    let letters = key.to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
    letters == "metagroupsuntil" || letters == "groupsuntil"
}

fn flag_finding(flag: Flag, value: &Json, draft: &Draft) -> Option<Finding> {
    // Such as "blocked": ["bob"].
    if value.as_text().starts_with(['[', '{']) {
        return None;
    }

    let disables = flag.disables(&value.to_plain_text());
    if draft.is_exported {
        let is_ignored = disables == Some(true) && !draft.disabled;
        return is_ignored.then_some(Finding::FlagIgnored);
    }

    match disables {
        Some(true) => Some(Finding::Disables),
        Some(false) => None,
        None => Some(Finding::UnreadableFlag),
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
        let hex_length = bytes * 2;
        let base64_length = bytes.div_ceil(3) * 4;
        (is_hex && password.len() == hex_length) || (is_base64 && password.len() == base64_length)
    })
}
