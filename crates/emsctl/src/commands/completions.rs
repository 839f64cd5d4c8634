//! `emsctl completions`

use anyhow::Result;
use clap_complete::Shell;

use crate::outcome::Outcome;
use crate::output;

pub(crate) fn run(mut emsctl: clap::Command, shell: Shell) -> Result<Outcome> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut emsctl, "emsctl", &mut script);

    output::raw(script)?;
    Ok(Outcome::Done)
}
