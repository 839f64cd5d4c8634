//! `emsctl acl`

mod apply;
mod check;
mod edit;
mod export;
mod lint;
mod list;
mod matrix;
pub(crate) mod test;

use anyhow::Result;

use crate::context::Context;
use crate::outcome::Outcome;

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

    /// Show who may call which endpoint, and which rule decides
    #[command(after_help = "Example:\n  emsctl acl matrix --resource Users.DeleteUser")]
    Matrix(matrix::Matrix),

    /// Find risky and mistaken rules, and fields that may hold passwords; exits with 3 if there are
    /// any
    #[command(after_help = "Example:\n  emsctl --config emsserver.ini acl lint")]
    Lint,

    /// Check a CSV table of expectations; exits with 3 if one fails
    ///
    /// Its columns are caller, method, path and expect (allow or deny). A caller is anonymous,
    /// master, user (any, in no group), user:NAME, or group:NAME+NAME. With --config and no
    /// user:NAME, no database is needed.
    #[command(after_help = "Example:\n  emsctl --config ems.toml acl test expectations.csv")]
    Test(test::Test),

    /// Print the stored rules as TOML
    #[command(after_help = "Example:\n  emsctl acl export > rules.toml")]
    Export,

    /// Store the rules of a file, all or none
    #[command(after_help = "Example:\n  emsctl acl apply rules.toml --dry-run")]
    Apply(apply::Apply),
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::List => list::run(context).await,
            Self::Set(set) => set.run(context).await,
            Self::Unset(unset) => unset.run(context).await,
            Self::Check(check) => check.run(context).await,
            Self::Matrix(matrix) => matrix.run(context).await,
            Self::Lint => lint::run(context).await,
            Self::Test(test) => test.run(context).await,
            Self::Export => export::run(context).await,
            Self::Apply(apply) => apply.run(context).await,
        }
    }
}
