//! From the command line to a running server, and back down.

mod banner;
mod cli;
mod configuration;
mod lifecycle;
mod listeners;
mod rechecks;
mod record;
mod reload;
mod start;
mod upkeep;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use actix_web::web::ServiceConfig;
use anyhow::Result;
use clap::Parser;
use ems_config::Loaded;
use ems_policy::Policy;

use crate::app::cli::Cli;
use crate::app::configuration::Configuration;
use crate::http::tls;
use crate::library::resource::{self, Resource};
use crate::telemetry::logging;

pub(crate) type AppData = Arc<dyn Fn(&mut ServiceConfig) + Send + Sync>;

/// The whole `ems-server` program, with any resources of your own.
#[derive(Clone, Default)]
#[must_use]
pub struct Server {
    pub(crate) resources: Vec<Resource>,
    pub(crate) app_data: Vec<AppData>,
}

impl Server {
    /// A server with the built-in resources, and those that its configuration declares.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a resource. Like any other, it is closed until a rule or `access.default` opens it.
    pub fn resource(mut self, resource: Resource) -> Self {
        self.resources.push(resource);
        self
    }

    /// Adds a value for handlers to extract, such as a `web::Data`, as actix's `App::app_data`
    /// does.
    pub fn app_data<T: Clone + Send + Sync + 'static>(mut self, data: T) -> Self {
        self.app_data.push(Arc::new(move |config| {
            config.app_data(data.clone());
        }));
        self
    }

    /// Reads the command line and the configuration, and serves until SIGTERM or Ctrl-C.
    ///
    /// It starts its own async runtime, so call it from a plain `fn main`.
    ///
    /// It makes aws-lc-rs the default provider of rustls, unless you have installed one before.
    pub fn run(self) -> ExitCode {
        tls::install_default_provider();

        let cli = Cli::parse();
        cli.service.clone().run(move || match self.try_run(&cli) {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                drop(writeln!(std::io::stderr(), "error: {error:#}"));
                ExitCode::FAILURE
            }
        })
    }

    fn try_run(self, cli: &Cli) -> Result<()> {
        if let Some(folder) = &cli.write_manual {
            cli::write_manual(folder)?;
            return Ok(());
        }

        let resources = resource::declare(&self.resources)?;
        let sources = cli.sources().with_resources(resources);
        let configuration = Configuration::load(&sources)?;

        if cli.check {
            report_check(&configuration.loaded);
            return Ok(());
        }

        logging::start(configuration.loaded.settings.log.json);
        for warning in &configuration.loaded.warnings {
            tracing::warn!("{warning}");
        }

        let serving = lifecycle::serve(self, sources, configuration, cli.start_options());
        actix_web::rt::System::new().block_on(serving)
    }
}

fn report_check(loaded: &Loaded) {
    // `--check` needs no database, so there are no stored rules.
    let settings = &loaded.settings.policy;
    let policy = Policy::new(settings.clone(), []);

    let mut warnings: Vec<_> = loaded.warnings.iter().map(ToString::to_string).collect();
    warnings.extend(policy.loose_bare_verbs().iter().map(ToString::to_string));
    for warning in &warnings {
        drop(writeln!(std::io::stderr(), "warning: {warning}"));
    }

    let sites = match settings.sites.len() {
        0 => String::new(),
        count => format!("{count} site(s), "),
    };

    let mut lines = banner::rad_server_notes(loaded, &policy);
    lines.push(format!(
        "The configuration is valid: {} rule(s), {} resource(s), {sites}{} warning(s).",
        settings.rules.len(),
        settings.resources.len(),
        warnings.len()
    ));
    banner::print(&lines);
}
