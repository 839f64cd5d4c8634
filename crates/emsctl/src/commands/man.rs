//! `emsctl man`

use std::path::Path;

use anyhow::{Context as _, Result};
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;

pub(crate) fn run(context: &Context, emsctl: clap::Command, folder: &Path) -> Result<Outcome> {
    let cannot_write = || format!("cannot write to {}", folder.display());
    std::fs::create_dir_all(folder).with_context(cannot_write)?;
    clap_mangen::generate_to(emsctl, folder).with_context(cannot_write)?;

    context.done(
        &json!({"folder": folder.to_string_lossy()}),
        format!("Wrote the man pages to {}.", folder.display()),
    )
}
