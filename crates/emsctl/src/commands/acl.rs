//! `emsctl acl`

mod check;
mod edit;
mod list;

use anyhow::Result;

use crate::Outcome;
use crate::context::Context;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the rules, and where each is written
    #[command(after_help = "Example:\n  emsctl acl list")]
    List,

    /// Store a whole rule, replacing any that is stored under its key
    #[command(after_help = "Example:\n  emsctl acl set Reports '{\"groups\": [\"staff\"]}'")]
    Set(edit::Set),

    /// Remove a stored rule, so that the resource's rule or the default decides again
    #[command(after_help = "Example:\n  emsctl acl unset Reports.Get")]
    Unset(edit::Unset),

    /// Say whether a request would get in, and why; exits with 3 if not. The keys are taken to pass
    #[command(after_help = "Example:\n  emsctl acl check GET /reports --user ana")]
    Check(check::Check),
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::List => list::run(context).await,
            Self::Set(set) => set.run(context).await,
            Self::Unset(unset) => unset.run(context).await,
            Self::Check(check) => check.run(context).await,
        }
    }
}
