//! `acl test`

use anyhow::{Context as _, Result, bail};
use ems_domain::{Name, quoted};
use ems_policy::{Caller, Policy, Verdict, stranger_in};
use ems_store::Directory;
use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, count};
use crate::sheet::{Row, Sheet};
use crate::text_file::TextFile;

const COLUMNS: [&str; 4] = ["caller", "method", "path", "expect"];

#[derive(clap::Args)]
pub(crate) struct Test {
    #[command(flatten)]
    file: TextFile,

    /// With --config, count the stored rules too, which needs the database
    #[arg(long)]
    stored: bool,
}

enum Who {
    Anonymous,
    Master,
    /// A logged-in user in just these groups.
    Member(Vec<Name>),
    User(String),
}

struct Expectation {
    line: usize,
    /// Caller, method and path, as written.
    request: [String; 3],
    who: Who,
    allow: bool,
}

impl Test {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let expectations = self.read()?;
        let needs_users = expectations
            .iter()
            .any(|expectation| matches!(expectation.who, Who::User(_)));
        let (policy, directory) = if context.sources.is_explicit() && !self.stored && !needs_users {
            output::note(
                "only the configuration's own rules count here; --stored adds those in the database",
            );
            (
                Policy::new(context.sources.load()?.settings.policy, []),
                None,
            )
        } else {
            let database = context.database().await?;
            (database.policy().await?, Some(database.directory))
        };
        let mut results = Vec::new();
        for expectation in &expectations {
            let verdict = expectation.verdict(&policy, directory.as_ref()).await;
            results.push((
                expectation,
                verdict.with_context(|| self.place(expectation.line))?,
            ));
        }
        if results
            .iter()
            .all(|(expectation, verdict)| !expectation.allow && verdict.status == Some(404))
        {
            bail!(
                "no row reaches an endpoint, so this would test nothing: {}",
                results[0].1.reason
            );
        }
        output::even_if_unread(self.report(context, &results))?;
        Ok(Outcome::yes_if(results.iter().all(
            |(expectation, verdict)| expectation.allow == verdict.allowed,
        )))
    }

    fn place(&self, line: usize) -> String {
        format!("{}: line {line}", self.file.file.display())
    }

    fn read(&self) -> Result<Vec<Expectation>> {
        let text = self.file.read()?;
        let sheet = Sheet::open(&text, &COLUMNS)?;
        if let Some(missing) = sheet.known.iter().position(Option::is_none) {
            bail!(
                "{}: the header needs the column \"{}\"",
                self.place(sheet.header.line),
                COLUMNS[missing]
            );
        }
        let (known, mut expectations, mut faults) = (sheet.known.clone(), Vec::new(), 0);
        for row in sheet.with_comments().into_rows() {
            match row.and_then(|row| {
                Expectation::parse(&row, &known).map_err(|fault| (row.line, fault.to_string()))
            }) {
                Ok(expectation) => expectations.push(expectation),
                Err((line, fault)) => {
                    output::aside(format!("{}: {fault}", self.place(line)));
                    faults += 1;
                }
            }
        }
        match (faults, expectations.len()) {
            (0, 0) => bail!("{} has no expectations", self.file.file.display()),
            (0, _) => Ok(expectations),
            _ => bail!("{}, so nothing was tested", count(faults, "bad row")),
        }
    }

    fn report(&self, context: &Context, results: &[(&Expectation, Verdict)]) -> Result<()> {
        if context.json {
            let record = |(
                Expectation {
                    line,
                    request: [caller, method, path],
                    allow,
                    ..
                },
                verdict,
            ): &(&Expectation, Verdict)| {
                json!({"line": line, "caller": caller, "method": method, "path": path, "passed": *allow == verdict.allowed, "verdict": verdict})
            };
            return output::json(&results.iter().map(record).collect::<Vec<_>>());
        }
        let failed: Vec<_> = results
            .iter()
            .filter(|(expectation, verdict)| expectation.allow != verdict.allowed)
            .collect();
        for (expectation, verdict) in &failed {
            let (request, is) = (
                expectation.request.join(" "),
                if verdict.allowed { "allowed" } else { "denied" },
            );
            let origin = verdict
                .origin
                .as_ref()
                .map(|origin| format!(" ({origin})"))
                .unwrap_or_default();
            output::line(format!(
                "{}: {request} is {is}: {}{origin}",
                self.place(expectation.line),
                verdict.reason
            ))?;
        }
        // A misspelt path is denied too, and would pass for ever.
        for (expectation, verdict) in results
            .iter()
            .filter(|(expectation, verdict)| !expectation.allow && verdict.status == Some(404))
        {
            output::warning(format!(
                "{}: no rule is tested, because {}",
                self.place(expectation.line),
                verdict.reason
            ));
        }
        output::line(format!(
            "{} passed, {} failed",
            results.len() - failed.len(),
            failed.len()
        ))
    }
}

impl Expectation {
    fn parse(row: &Row, known: &[Option<usize>]) -> Result<Self> {
        let cell = |column: usize| {
            row.cell(known[column])
                .map(str::trim)
                .with_context(|| format!("{} is empty", COLUMNS[column]))
        };
        let allow = match &*cell(3)?.to_ascii_lowercase() {
            "allow" => true,
            "deny" => false,
            other => bail!("expect must be allow or deny, not {}", quoted(other)),
        };
        let (kind, names) = cell(0)?.split_once(':').unwrap_or((cell(0)?, ""));
        let group = |name: &str| Name::parse(&percent_decode_str(name.trim()).decode_utf8_lossy());
        let who = match (&*kind.trim().to_ascii_lowercase(), names.trim()) {
            ("anonymous", "") => Who::Anonymous,
            ("master", "") => Who::Master,
            ("user", "") => Who::Member(Vec::new()),
            ("user", name) => Who::User(name.to_owned()),
            ("group" | "groups", names) => Who::Member(
                names
                    .split(['+', ','])
                    .map(group)
                    .collect::<Result<_, _>>()?,
            ),
            _ => bail!(
                "the caller {} is none of anonymous, master, user, user:NAME and group:NAME+NAME",
                quoted(cell(0)?)
            ),
        };
        Ok(Self {
            line: row.line,
            request: [cell(0)?, cell(1)?, cell(2)?].map(str::to_owned),
            who,
            allow,
        })
    }

    async fn verdict(&self, policy: &Policy, directory: Option<&Directory>) -> Result<Verdict> {
        let [_, method, path] = &self.request;
        let member = match (&self.who, directory) {
            (Who::User(name), Some(directory)) => {
                return Ok(directory
                    .check(
                        policy,
                        method,
                        path,
                        Some(&directory.find_user(name).await?),
                        false,
                    )
                    .await?);
            }
            (Who::Member(groups), Some(directory)) => {
                for group in groups {
                    directory
                        .find_group(group.as_str())
                        .await
                        .err()
                        .inspect(|cause| output::warning(format!("line {}: {cause}", self.line)));
                }
                Some(stranger_in(groups.clone()))
            }
            (Who::Member(groups), None) => Some(stranger_in(groups.clone())),
            _ => None,
        };
        let caller = Caller {
            master: matches!(self.who, Who::Master),
            user: member.as_ref(),
        };
        Ok(policy.route_typed(method, path).map_or_else(
            |verdict| *verdict,
            |route| policy.verdict(&route, caller, None),
        ))
    }
}
