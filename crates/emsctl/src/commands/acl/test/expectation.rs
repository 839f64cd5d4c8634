//! One row of the file that `acl test` reads: a request, and whether it should get in.

use anyhow::{Context as _, Result, bail};
use ems_domain::{Name, quoted};
use ems_policy::{Caller, Policy, Verdict, stranger_in};
use ems_store::{Asker, Directory};
use percent_encoding::percent_decode_str;

use crate::output;
use crate::sheet::Row;

pub(super) const COLUMNS: [&str; 4] = ["caller", "method", "path", "expect"];

/// In the order of [`COLUMNS`].
#[derive(Clone, Copy)]
enum Column {
    Caller,
    Method,
    Path,
    Expect,
}

pub(super) struct Expectation {
    pub(super) line: usize,
    /// As written. `who` is what it means.
    pub(super) caller: String,
    pub(super) method: String,
    pub(super) path: String,
    pub(super) allow: bool,
    who: Who,
}

impl Expectation {
    /// `positions` says where each of [`COLUMNS`] stands in the row.
    pub(super) fn parse(row: &Row, positions: &[Option<usize>]) -> Result<Self> {
        let cell = |column: Column| {
            let index = column as usize;
            row.cell(positions[index])
                .map(str::trim)
                .with_context(|| format!("{} is empty", COLUMNS[index]))
        };

        let expect = cell(Column::Expect)?.to_ascii_lowercase();
        let allow = match expect.as_str() {
            "allow" => true,
            "deny" => false,
            other => bail!("expect must be allow or deny, not {}", quoted(other)),
        };

        let caller = cell(Column::Caller)?;
        let who = Who::parse(caller)?;

        Ok(Self {
            line: row.line,
            caller: caller.to_owned(),
            method: cell(Column::Method)?.to_owned(),
            path: cell(Column::Path)?.to_owned(),
            allow,
            who,
        })
    }

    pub(super) fn names_a_user(&self) -> bool {
        matches!(self.who, Who::User(_))
    }

    /// `directory` is needed if this [names a user](Self::names_a_user).
    pub(super) async fn verdict(
        &self,
        policy: &Policy,
        directory: Option<&Directory>,
    ) -> Result<Verdict> {
        // A row for a misspelt site would test the API, and could pass for ever.
        if let Some(note) = policy.note_on_host(&self.path) {
            output::warning(format!("line {}: {note}", self.line));
        }

        match (&self.who, directory) {
            (Who::User(name), Some(directory)) => {
                let user = directory.find_user(name).await?;
                let asker = Asker::user(Some(&user));
                let verdict = directory
                    .check(policy, &self.method, &self.path, asker)
                    .await?;
                Ok(verdict)
            }
            (Who::Member(groups), _) => {
                if let Some(directory) = directory {
                    self.warn_of_unknown_groups(directory, groups).await;
                }
                let member = stranger_in(groups.clone());
                Ok(self.verdict_for(policy, Caller::user(&member)))
            }
            (Who::Master, _) => Ok(self.verdict_for(policy, Caller::MASTER)),
            (Who::Anonymous, _) | (Who::User(_), None) => {
                Ok(self.verdict_for(policy, Caller::ANONYMOUS))
            }
        }
    }

    fn verdict_for(&self, policy: &Policy, caller: Caller<'_>) -> Verdict {
        let question = policy.question(&self.method, &self.path);
        policy.verdict(&question, caller, None)
    }

    async fn warn_of_unknown_groups(&self, directory: &Directory, groups: &[Name]) {
        for group in groups {
            if let Err(cause) = directory.find_group(group.as_str()).await {
                output::warning(format!("line {}: {cause}", self.line));
            }
        }
    }
}

enum Who {
    Anonymous,
    Master,
    /// A logged-in user in just these groups.
    Member(Vec<Name>),
    User(String),
}

impl Who {
    fn parse(text: &str) -> Result<Self> {
        let (kind, names) = text.split_once(':').unwrap_or((text, ""));
        let kind = kind.trim().to_ascii_lowercase();

        match (kind.as_str(), names.trim()) {
            ("anonymous", "") => Ok(Self::Anonymous),
            ("master", "") => Ok(Self::Master),
            ("user", "") => Ok(Self::Member(Vec::new())),
            ("user", name) => Ok(Self::User(name.to_owned())),
            ("group" | "groups", names) => Ok(Self::Member(parse_groups(names)?)),
            _ => bail!(
                "the caller {} is none of anonymous, master, user, user:NAME and group:NAME+NAME",
                quoted(text)
            ),
        }
    }
}

/// Each name is percent-decoded, so that it can hold a separator.
fn parse_groups(names: &str) -> Result<Vec<Name>> {
    let mut groups = Vec::new();
    for name in names.split(['+', ',']) {
        let decoded = percent_decode_str(name.trim()).decode_utf8_lossy();
        groups.push(Name::parse(&decoded)?);
    }
    Ok(groups)
}
