//! The options that both programs take.

use std::path::PathBuf;

use crate::platform::{HAS_PRIVATE_DATABASE, SYSTEM_FOLDER};

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Shared options", about = None, long_about = None)]
pub struct SharedOptions {
    #[arg(long, value_name = "FILE", global = true, help = config_help())]
    pub config: Vec<PathBuf>,

    /// An existing PostgreSQL, as postgres://user:password@host/database [env: EMS_DATABASE_URL]
    #[arg(long, value_name = "URL", global = true)]
    pub database_url: Option<String>,

    /// Home of the private PostgreSQL, used when no URL is given [env: EMS_DATA_DIR]
    #[arg(long, value_name = "DIR", global = true, hide = !HAS_PRIVATE_DATABASE)]
    pub data_dir: Option<PathBuf>,
}

fn config_help() -> String {
    format!(
        "A .toml or .ini file; repeat to layer files, the later one winning [env: EMS_CONFIG] \
         [default: ems.toml here, else {SYSTEM_FOLDER}ems.toml]"
    )
}
