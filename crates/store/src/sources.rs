//! The users of directories and OpenID providers: creating them, making them follow what their
//! source says, and shutting them out when it says nothing for too long.
//!
//! Whatever changes a tie together with its user locks the user's row first.

mod attach;
mod changes;
mod follow;
mod lapse;
mod names;
mod provider_logins;
mod rechecks;
mod refresh;

use ems_policy::DeclaredSource;

pub use self::attach::Detached;
pub use self::lapse::Grace;
pub use self::names::NameRefusal;
pub use self::rechecks::ActiveUser;
pub use self::refresh::Refresh;
use crate::db::pool::Tx;
use crate::db::ties::{Tie, ties_to};
use crate::{Actor, ActorKind, Directory, Result};

/// On a row of `ems.ties`: the user has a session, or is about to get one.
const HAS_SESSION: &str = "(EXISTS (SELECT FROM ems.sessions WHERE user_id = ties.user_id)
    OR EXISTS (SELECT FROM ems.code_prompts WHERE user_id = ties.user_id AND expires > now()))";

const HAS_TOKEN: &str = "EXISTS (SELECT FROM ems.tokens
    WHERE user_id = ties.user_id AND (expires IS NULL OR expires > now()))";

/// The users of one source. Changes to them are audited under its name.
pub struct SourceUsers<'a> {
    directory: Directory,
    source: &'a DeclaredSource,
}

impl Directory {
    pub fn users_of<'a>(&self, source: &'a DeclaredSource) -> SourceUsers<'a> {
        let actor = Actor {
            kind: ActorKind::Source(source.name.clone()),
            address: self.actor.address,
        };

        SourceUsers {
            directory: self.store.directory(self.tenant, actor),
            source,
        }
    }
}

impl SourceUsers<'_> {
    /// That of the account with this stable id, if it has a user here.
    pub async fn tie_to(&self, id: &str) -> Result<Option<Tie>> {
        let mut tx = self.begin().await?;
        let found = self.ties_to(&mut tx, vec![id]).await?.pop();
        tx.finish(found).await
    }

    async fn ties_to(&self, tx: &mut Tx, ids: Vec<&str>) -> Result<Vec<Tie>> {
        ties_to(tx, self.directory.tenant, self.source, ids).await
    }

    async fn begin(&self) -> Result<Tx> {
        self.directory.store.begin_for_sources().await
    }
}
