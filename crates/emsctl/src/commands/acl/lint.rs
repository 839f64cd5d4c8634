//! `acl lint`

use anyhow::Result;
use ems_policy::{Finding, Severity};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output;

pub(super) async fn run(context: &Context) -> Result<Outcome> {
    let database = context.database().await?;
    let policy = database.policy().await?;

    let mut findings = database.store().lint(&policy).await?;
    findings.extend(database.store().lint_fields().await?);
    findings.sort_by_key(|finding| finding.severity);

    let printed = if context.json {
        output::json(&findings)
    } else {
        print(&findings)
    };
    output::even_if_unread(printed)?;

    let is_clean = findings
        .iter()
        .all(|found| found.severity == Severity::Note);
    Ok(Outcome::yes_if(is_clean))
}

fn print(findings: &[Finding]) -> Result<()> {
    for finding in findings {
        output::line(format!(
            "{}: {} [{}]",
            finding.severity, finding.message, finding.code
        ))?;
        output::line(format!("  place: {}", finding.place))?;
        output::line(format!("  fix:   {}", finding.fix))?;
        output::line("")?;
    }

    output::line(format!("{}.", output::count(findings.len(), "finding")))
}
