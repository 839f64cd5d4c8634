//! From the command line to a running server, and back down.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use ems_config::{Loaded, Settings};
use ems_store::Location;
use secrecy::ExposeSecret;

use crate::cli::Cli;
use crate::{banner, logging, serve};

/// The whole `ems-server` program.
#[derive(Default)]
#[must_use]
#[non_exhaustive]
pub struct Server {}

impl Server {
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the command line and the configuration, and serves until SIGTERM or Ctrl-C.
    ///
    /// It starts its own async runtime, so call it from a plain `fn main`.
    pub fn run(self) -> ExitCode {
        match self.try_run(&Cli::parse()) {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                drop(writeln!(std::io::stderr(), "error: {error:#}"));
                ExitCode::FAILURE
            }
        }
    }

    fn try_run(self, cli: &Cli) -> Result<()> {
        let sources = cli.sources();
        let loaded = sources.load()?;
        location(&loaded.settings).check()?;
        if cli.check {
            report_check(&loaded);
            return Ok(());
        }
        logging::start();
        loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        actix_web::rt::System::new().block_on(serve::serve(sources, loaded, !cli.no_migrate))
    }
}

pub(crate) fn location(settings: &Settings) -> Location<'_> {
    Location::new(
        settings.database.url.as_ref().map(ExposeSecret::expose_secret),
        settings.database.data_dir.as_deref(),
    )
}

fn report_check(loaded: &Loaded) {
    for warning in &loaded.warnings {
        drop(writeln!(std::io::stderr(), "warning: {warning}"));
    }
    let policy = &loaded.settings.policy;
    let mut lines = banner::rad_server_notes(loaded);
    lines.push(format!(
        "The configuration is valid: {} rule(s), {} resource(s), {} warning(s).",
        policy.rules.len(),
        policy.resources.len(),
        loaded.warnings.len()
    ));
    banner::print(&lines);
}
