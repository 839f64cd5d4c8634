//! `emsctl reload`

use anyhow::{Result, bail};
use ems_store::{LONGEST_RELOAD, ReloadOutcome, ServerStatus};
use serde_json::{Value, json};

use crate::context::{self, Context};
use crate::outcome::Outcome;
use crate::output::{self, count};

/// What is shown of one server.
struct Report {
    server: ServerStatus,
    has_reloaded: bool,
    /// A server that is slow to answer may have reloaded all the same.
    is_unknown: bool,
    /// Its warnings if it has, and else the causes.
    messages: Vec<String>,
}

pub(crate) async fn run(context: &Context) -> Result<Outcome> {
    let store = context.existing_store().await?;
    let outcomes = store.reload_servers(&context::actor()).await?;
    let reports: Vec<_> = outcomes.into_iter().map(Report::new).collect();

    // The exit status says whether all have reloaded, so a closed pipe must not change it.
    output::even_if_unread(print(context, &reports))?;

    let failed: Vec<_> = reports
        .iter()
        .filter(|report| !report.has_reloaded)
        .map(|report| report.server.label())
        .collect();
    if !failed.is_empty() {
        let servers = count(failed.len(), "server");
        bail!("{servers} did not reload: {}", output::joined(failed));
    }
    Ok(Outcome::Done)
}

fn print(context: &Context, reports: &[Report]) -> Result<()> {
    if context.json {
        let servers: Value = reports.iter().map(Report::to_json).collect();
        return output::json(&servers);
    }
    if reports.is_empty() {
        return output::line("No server is running. Each reads its files when it starts.");
    }

    for report in reports {
        let (verb, kind) = if report.has_reloaded {
            ("Reloaded", "warning: ")
        } else if report.is_unknown {
            ("No answer", "")
        } else {
            ("Not reloaded", "")
        };

        output::line(format!("{verb}: {}", report.server.label()))?;
        for message in &report.messages {
            output::line(format!("  {kind}{message}"))?;
        }
    }
    Ok(())
}

impl Report {
    fn new((server, outcome): (ServerStatus, ReloadOutcome)) -> Self {
        let is_unknown = matches!(outcome, ReloadOutcome::NoAnswer);

        let cause = match outcome {
            ReloadOutcome::Answered(answer) => {
                return Self {
                    server,
                    has_reloaded: answer.has_reloaded,
                    is_unknown,
                    messages: answer.messages,
                };
            }
            ReloadOutcome::NoLease => format!(
                "it has had no lease since {}, so it was killed or cannot reach the database",
                output::time(server.lease_until)
            ),
            ReloadOutcome::TooOld => format!(
                "its version, {}, does not know this command; send it SIGHUP",
                server.version
            ),
            ReloadOutcome::NoAnswer => format!(
                "it gave no answer within {} s; its log says whether it has reloaded",
                LONGEST_RELOAD.as_secs()
            ),
        };

        Self {
            server,
            has_reloaded: false,
            is_unknown,
            messages: vec![cause],
        }
    }

    fn to_json(&self) -> Value {
        json!({
            "id": self.server.id,
            "host": self.server.host,
            "address": self.server.address,
            "reloaded": self.has_reloaded,
            "messages": self.messages,
        })
    }
}
