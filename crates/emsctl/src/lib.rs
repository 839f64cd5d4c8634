//! The operator's command line.
//!
//! This is a library only so that the fuzz targets can reach its parsers. It is no interface.

mod cli;
mod commands;
mod context;
mod deadline;
mod interrupt;
mod operations;
mod outcome;
mod output;
mod platform;
mod prompt;
mod rule_display;
mod sheet;
mod text_file;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use crate::outcome::{Outcome, Usage};

const WRONG_USAGE: u8 = 2;
const ANSWER_IS_NO: u8 = 3;

pub fn main() -> ExitCode {
    match run() {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::No) => ExitCode::from(ANSWER_IS_NO),
        Err(error) if error.is::<output::ReaderGone>() => ExitCode::SUCCESS,
        Err(error) if is_interrupted(&error) => ExitCode::from(interrupt::STATUS),
        Err(error) => {
            output::error(&error);
            if error.is::<Usage>() {
                ExitCode::from(WRONG_USAGE)
            } else {
                ExitCode::FAILURE
            }
        }
    }
}

fn is_interrupted(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::Interrupted)
}

fn run() -> anyhow::Result<Outcome> {
    let cli = cli::parse()?;

    // One more thread, so that connections and signals are served while this one waits at a prompt.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?;

    let context = context::Context::new(cli.global);
    let outcome = runtime.block_on(async {
        interrupt::watch(context.opened())?;

        let outcome = cli.command.run(&context).await;
        context.warn_of_limits().await;
        outcome
    });

    context.close();
    runtime.shutdown_background();
    outcome
}

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::commands::acl::test::fuzzing::*;
    pub use crate::commands::rad_import::fuzzing::*;
    pub use crate::commands::user::import::fuzzing::*;
}
