//! The command line of `ems-server`.

use ems_config::{SharedOptions, Sources};

/// Serves users, groups and access rules over the RAD Server (EMS) protocol, and guards the services behind it.
#[derive(clap::Parser)]
#[command(name = "ems-server", version, args_override_self = true)]
pub(crate) struct Cli {
    /// The address to listen on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    /// Forward every resource that is not declared to this URL
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,

    /// Refuse to start if the schema needs migrating, instead of migrating it
    #[arg(long)]
    pub(crate) no_migrate: bool,

    /// Check the configuration and exit; needs no database
    #[arg(long)]
    pub(crate) check: bool,

    #[command(flatten)]
    shared: SharedOptions,
}

impl Cli {
    pub(crate) fn sources(&self) -> Sources {
        Sources::new(&self.shared).with_flag("server.listen", "--listen", self.listen.clone()).with_flag(
            "server.upstream",
            "--upstream",
            self.upstream.clone(),
        )
    }
}
