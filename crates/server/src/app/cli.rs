//! The command line of `ems-server`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::CommandFactory;
use clap_complete::Shell;
use ems_config::{SharedOptions, Sources};

use crate::app::start::{OldSchema, StartOptions};
use crate::platform::ServiceOptions;

const EXAMPLE: &str =
    "Example:\n  ems-server --config emsserver.ini --upstream http://127.0.0.1:9000";

/// Serves users, groups and access rules over the RAD Server (EMS) protocol, and guards the
/// services behind it.
#[derive(clap::Parser)]
#[command(name = "ems-server", version, args_override_self = true, after_help = EXAMPLE)]
pub(crate) struct Cli {
    /// The address to listen on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    /// Forward every resource that is not declared to this URL
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,

    /// Refuse to start if the schema needs migrating, instead of migrating it
    #[arg(long)]
    no_migrate: bool,

    /// If the database cannot be reached at the start, try again for this long, such as 60s
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    wait_for_database: Option<Duration>,

    /// Check the configuration and exit; needs no database
    #[arg(long)]
    pub(crate) check: bool,

    /// Write the man page and shell completions into this folder, for packaging
    #[arg(long, value_name = "DIR", hide = true)]
    pub(crate) write_manual: Option<PathBuf>,

    #[command(flatten)]
    pub(crate) service: ServiceOptions,

    #[command(flatten)]
    shared: SharedOptions,
}

impl Cli {
    pub(crate) fn sources(&self) -> Sources {
        Sources::new(&self.shared)
            .with_flag("server.listen", "--listen", self.listen.clone())
            .with_flag("server.upstream", "--upstream", self.upstream.clone())
    }

    pub(crate) fn start_options(&self) -> StartOptions {
        let old_schema = if self.no_migrate {
            OldSchema::Refuse
        } else {
            OldSchema::Migrate
        };

        StartOptions {
            old_schema,
            longest_wait: self.wait_for_database,
        }
    }
}

pub(crate) fn write_manual(folder: &Path) -> std::io::Result<()> {
    clap_mangen::generate_to(Cli::command(), folder)?;

    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut Cli::command(), "ems-server", folder)?;
    }
    Ok(())
}
