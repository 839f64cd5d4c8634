//! Writing the audit trail, always inside the transaction of the change itself.

mod action;
mod entry;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod logins;
mod mentions;
mod search;
mod sentence;
mod shown;

use chrono::Utc;
use diesel::sql_types::{Array, Jsonb, Nullable, Text, Timestamptz, Uuid};
use ems_domain::{TenantId, User, UserId};
use serde_json::json;

pub use self::action::AuditAction;
pub(crate) use self::entry::Entry;
pub use self::logins::LoginsOfDay;
pub(crate) use self::mentions::{
    mention_group, mention_rule, mention_token, mention_unknown_name, mention_user, mention_user_id,
};
pub use self::search::{AuditCursor, AuditEntry, AuditFilter};
pub(crate) use self::sentence::{rules_of, sentence};
pub(crate) use self::shown::{shown_fields, shown_user};
use crate::db::pool::Tx;
use crate::{Actor, ActorKind, Directory, Result};

/// The subject of a failed login whose name no user has.
pub(crate) const UNKNOWN_NAME: &str = "(unknown name)";

impl Directory {
    pub(crate) async fn audit(&self, tx: &mut Tx, entry: Entry) -> Result<()> {
        self.actor.record(tx, Some(self.tenant), vec![entry]).await
    }

    /// For a request that was anonymous, once it is known whose it is. The entry is only queued.
    pub(crate) fn audit_as(&self, tx: &mut Tx, user: &User, entry: Entry) {
        let actor = self.actor.as_user(user);
        actor.queue_record(tx, Some(self.tenant), vec![entry]);
    }
}

impl Actor {
    pub(crate) async fn record(
        &self,
        tx: &mut Tx,
        tenant: Option<TenantId>,
        entries: Vec<Entry>,
    ) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }

        self.queue_record(tx, tenant, entries);
        tx.flush().await
    }

    /// The entries are written in the round trip of the next statement.
    pub(crate) fn queue_record(&self, tx: &mut Tx, tenant: Option<TenantId>, entries: Vec<Entry>) {
        let insert = diesel::sql_query(
            "INSERT INTO ems.audit (at, tenant_id, actor_kind, actor_name, actor_id, address, \
                                    action, subject, mentions, before, after)
             SELECT $1, $2, $3, $4, $5, $6, action, subject, mentions || $7, before, after
             FROM jsonb_to_recordset($8) \
             AS entry (action text, subject text, mentions text[], before jsonb, after jsonb)",
        );
        let insert = insert
            .bind::<Timestamptz, _>(Utc::now())
            .bind::<Nullable<Uuid>, _>(tenant.map(TenantId::uuid))
            .bind::<Text, _>(self.stored_kind())
            .bind::<Nullable<Text>, _>(self.stored_name())
            .bind::<Nullable<Uuid>, _>(self.user_id().map(UserId::uuid))
            .bind::<Nullable<Text>, _>(self.address.map(|address| address.to_string()))
            .bind::<Array<Text>, _>(self.mentions())
            .bind::<Jsonb, _>(json!(entries));

        tx.queue(insert);
    }

    fn stored_kind(&self) -> &'static str {
        match self.kind {
            ActorKind::User(..) | ActorKind::Token(..) => "user",
            ActorKind::Anonymous => "anonymous",
            ActorKind::Master => "master",
            ActorKind::Emsctl(_) => "emsctl",
            ActorKind::Server | ActorKind::Source(_) => "server",
        }
    }

    fn stored_name(&self) -> Option<&str> {
        match &self.kind {
            ActorKind::User(_, name) | ActorKind::Token(_, name, _) => Some(name.as_str()),
            ActorKind::Emsctl(name) | ActorKind::Source(name) => Some(name),
            ActorKind::Anonymous | ActorKind::Master | ActorKind::Server => None,
        }
    }

    fn user_id(&self) -> Option<UserId> {
        match self.kind {
            ActorKind::User(id, _) | ActorKind::Token(id, ..) => Some(id),
            ActorKind::Anonymous
            | ActorKind::Master
            | ActorKind::Emsctl(_)
            | ActorKind::Server
            | ActorKind::Source(_) => None,
        }
    }

    /// These follow each entry's own. A search relies on the actor's name being the last mention,
    /// and on their token being the third from last.
    fn mentions(&self) -> Vec<String> {
        match &self.kind {
            ActorKind::Token(id, name, token) => vec![
                mention_token(*token),
                mention_user_id(*id),
                mention_user(name.as_str()),
            ],
            ActorKind::User(id, name) => {
                vec![mention_user_id(*id), mention_user(name.as_str())]
            }
            ActorKind::Anonymous
            | ActorKind::Master
            | ActorKind::Emsctl(_)
            | ActorKind::Server
            | ActorKind::Source(_) => Vec::new(),
        }
    }
}
