//! `acl test`

mod expectation;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;

use anyhow::{Context as _, Result, bail};
use ems_policy::{Policy, Verdict};
use ems_store::Directory;
use serde_json::{Value, json};

use self::expectation::{COLUMNS, Expectation};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, count};
use crate::sheet::Sheet;
use crate::text_file::TextFile;

#[derive(clap::Args)]
pub(crate) struct Test {
    #[command(flatten)]
    file: TextFile,

    /// With --config, count the stored rules too, which needs the database
    #[arg(long)]
    stored: bool,
}

impl Test {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let expectations = self.read()?;
        let (policy, directory) = self.load_policy(context, &expectations).await?;

        let mut results = Vec::new();
        for expectation in expectations {
            let verdict = expectation
                .verdict(&policy, directory.as_ref())
                .await
                .with_context(|| self.place(expectation.line))?;
            results.push(TestResult {
                expectation,
                verdict,
            });
        }

        if results.iter().all(TestResult::tests_no_rule) {
            bail!(
                "no row reaches an endpoint, so this would test nothing: {}",
                results[0].verdict.reason
            );
        }

        let printed = if context.json {
            let records: Value = results.iter().map(TestResult::to_json).collect();
            output::json(&records)
        } else {
            self.print(&results)
        };
        output::even_if_unread(printed)?;

        Ok(Outcome::yes_if(results.iter().all(TestResult::passed)))
    }

    fn place(&self, line: usize) -> String {
        format!("{}: line {line}", self.file.file.display())
    }

    /// At least one expectation. Every bad row is reported before this fails.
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

        let positions = sheet.known.clone();
        let mut expectations = Vec::new();
        let mut bad_rows = 0;
        for row in sheet.with_comments().into_rows() {
            let parsed = row.and_then(|row| {
                Expectation::parse(&row, &positions).map_err(|fault| (row.line, fault.to_string()))
            });
            match parsed {
                Ok(expectation) => expectations.push(expectation),
                Err((line, fault)) => {
                    output::aside(format!("{}: {fault}", self.place(line)));
                    bad_rows += 1;
                }
            }
        }

        if bad_rows > 0 {
            bail!("{}, so nothing was tested", count(bad_rows, "bad row"));
        }
        if expectations.is_empty() {
            bail!("{} has no expectations", self.file.file.display());
        }
        Ok(expectations)
    }

    /// The policy to test, and the directory unless the test can do without the database.
    async fn load_policy(
        &self,
        context: &Context,
        expectations: &[Expectation],
    ) -> Result<(Policy, Option<Directory>)> {
        let needs_database = self.stored || expectations.iter().any(Expectation::names_a_user);
        if context.sources.is_explicit() && !needs_database {
            output::note(
                "only the configuration's own rules count here; --stored adds those in the \
                 database",
            );
            let settings = context.sources.load()?.settings.policy;
            return Ok((Policy::new(settings, []), None));
        }

        let database = context.database().await?;
        let policy = database.policy().await?;
        Ok((policy, Some(database.directory)))
    }

    fn print(&self, results: &[TestResult]) -> Result<()> {
        let failed: Vec<_> = results.iter().filter(|result| !result.passed()).collect();
        for result in &failed {
            let place = self.place(result.expectation.line);
            output::line(format!("{place}: {}", result.describe()))?;
        }

        for result in results.iter().filter(|result| result.tests_no_rule()) {
            let place = self.place(result.expectation.line);
            let reason = &result.verdict.reason;
            output::warning(format!("{place}: no rule is tested, because {reason}"));
        }

        let passed = results.len() - failed.len();
        output::line(format!("{passed} passed, {} failed", failed.len()))
    }
}

struct TestResult {
    expectation: Expectation,
    verdict: Verdict,
}

impl TestResult {
    fn passed(&self) -> bool {
        self.expectation.allow == self.verdict.allowed
    }

    /// A misspelt path is denied too, and would pass for ever.
    fn tests_no_rule(&self) -> bool {
        !self.expectation.allow && self.verdict.status == Some(404)
    }

    /// The request, its answer and the reason.
    fn describe(&self) -> String {
        let Expectation {
            caller,
            method,
            path,
            ..
        } = &self.expectation;
        let verdict = &self.verdict;

        let answer = if verdict.allowed { "allowed" } else { "denied" };
        let sentence = format!("{caller} {method} {path} is {answer}: {}", verdict.reason);
        match &verdict.origin {
            Some(origin) => format!("{sentence} ({origin})"),
            None => sentence,
        }
    }

    fn to_json(&self) -> Value {
        json!({
            "line": self.expectation.line,
            "caller": self.expectation.caller,
            "method": self.expectation.method,
            "path": self.expectation.path,
            "passed": self.passed(),
            "verdict": self.verdict,
        })
    }
}
