//! The part of `emsctl` in the operations that it shares with the API and the console.

use anyhow::{Error, Result, anyhow};
use ems_domain::{Password, PasswordHash, User};
use ems_policy::{Policy, Refusal, Requester, Warning};
use ems_store::{Directory, FrontEnd};

use crate::output;

pub(crate) type Operations<'a> = ems_store::Operations<'a, Terminal>;

pub(crate) struct Terminal {
    password_cost: u32,
}

pub(crate) fn on<'a>(directory: &Directory, policy: &'a Policy) -> Operations<'a> {
    forced_if(false, directory, policy)
}

/// For the commands that have `--force`.
pub(crate) fn forced_if<'a>(
    force: bool,
    directory: &Directory,
    policy: &'a Policy,
) -> Operations<'a> {
    let terminal = Terminal {
        password_cost: policy.settings().passwords.cost,
    };

    let requester = Requester::Operator { force };
    Operations::new(directory.clone(), policy, requester, terminal)
}

pub(crate) fn word(refusal: Refusal) -> Error {
    match refusal {
        Refusal::ClosesLogin => anyhow!("{refusal}; add --force if you mean it"),
        _ => refusal.into(),
    }
}

pub(crate) fn print_warnings(warnings: &[Warning]) {
    for warning in warnings {
        output::note(warning);
    }
}

impl FrontEnd for Terminal {
    type Error = Error;

    fn word(&self, refusal: Refusal) -> Error {
        word(refusal)
    }

    async fn hash(&self, password: Password) -> Result<PasswordHash> {
        Ok(password.hash(self.password_cost)?)
    }

    /// An operator is no user, so no password is theirs.
    async fn verify(&self, _: &User, _: &Password) -> Result<Option<PasswordHash>> {
        Ok(None)
    }
}
