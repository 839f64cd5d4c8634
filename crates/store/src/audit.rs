//! Writing the audit trail, always inside the transaction of the change itself.

mod action;
mod search;

use diesel::sql_types::{Jsonb, Nullable, Text, Timestamptz, Uuid};
use diesel_async::RunQueryDsl;
use ems_domain::{
    Fields, Json, Name, PasswordHash, SecretDigest, TenantId, User, UserId, fold, suggests_secret,
};
use serde::Serialize;
use serde_json::{Value, json};

pub use self::action::AuditAction;
pub use self::search::{AuditCursor, AuditEntry, AuditFilter, LoginsOfDay};
use crate::db::pool::Tx;
use crate::{Actor, ActorKind, Directory, Result};

/// A field's value longer than this is recorded by its size, so that edits cannot fill the disk quickly.
const LONGEST_VALUE: usize = 500;
const MOST_FIELDS: usize = 50;

impl Directory {
    pub(crate) async fn audit(&self, tx: &mut Tx, entry: Entry) -> Result<()> {
        self.actor.record(tx, Some(self.tenant), vec![entry]).await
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
        let (kind, name, id) = match &self.kind {
            ActorKind::User(id, name) => ("user", Some(name.as_str()), Some(id.uuid())),
            ActorKind::Anonymous => ("anonymous", None, None),
            ActorKind::Master => ("master", None, None),
            ActorKind::Emsctl(account) => ("emsctl", Some(account.as_str()), None),
        };
        // A search relies on the actor's name being the last mention.
        let own_mentions = match &self.kind {
            ActorKind::User(id, name) => vec![mention_user_id(*id), mention_user(name.as_str())],
            _ => Vec::new(),
        };
        diesel::sql_query(
            "INSERT INTO ems.audit (at, tenant_id, actor_kind, actor_name, actor_id, address, action, subject, mentions, before, after)
             SELECT $1, $2, $3, $4, $5, $6, action, subject, mentions || $7, before, after
             FROM jsonb_to_recordset($8) AS entry (action text, subject text, mentions text[], before jsonb, after jsonb)",
        )
        .bind::<Timestamptz, _>(chrono::Utc::now())
        .bind::<Nullable<Uuid>, _>(tenant.map(TenantId::uuid))
        .bind::<Text, _>(kind)
        .bind::<Nullable<Text>, _>(name)
        .bind::<Nullable<Uuid>, _>(id)
        .bind::<Nullable<Text>, _>(self.address.map(|address| address.to_string()))
        .bind::<diesel::sql_types::Array<Text>, _>(own_mentions)
        .bind::<Jsonb, _>(json!(entries))
        .execute(tx.conn())
        .await?;
        Ok(())
    }
}

#[derive(Serialize)]
pub(crate) struct Entry {
    action: AuditAction,
    subject: String,
    mentions: Vec<String>,
    before: Option<Value>,
    after: Option<Value>,
}

impl Entry {
    pub(crate) fn new(action: AuditAction, subject: &str) -> Self {
        Self {
            action,
            subject: subject.to_owned(),
            mentions: Vec::new(),
            before: None,
            after: None,
        }
    }

    pub(crate) fn about_user(action: AuditAction, id: UserId, name: &Name) -> Self {
        Self::new(action, name.as_str())
            .mentioning([mention_user_id(id), mention_user(name.as_str())])
    }

    pub(crate) fn about_group(action: AuditAction, name: &Name) -> Self {
        Self::new(action, name.as_str()).mentioning([mention_group(name.as_str())])
    }

    pub(crate) fn mentioning(mut self, mentions: impl IntoIterator<Item = String>) -> Self {
        self.mentions.extend(mentions);
        self
    }

    pub(crate) fn in_groups(self, groups: &[Name]) -> Self {
        self.mentioning(groups.iter().map(|group| mention_group(group.as_str())))
    }

    pub(crate) fn before(self, before: Value) -> Self {
        Self {
            before: Some(before),
            ..self
        }
    }

    pub(crate) fn after(self, after: Value) -> Self {
        Self {
            after: Some(after),
            ..self
        }
    }

    /// Records one property of the subject, if it changed.
    pub(crate) fn changing(mut self, property: &str, before: Value, after: Value) -> Self {
        if before != after {
            self.before.get_or_insert_default()[property] = before;
            self.after.get_or_insert_default()[property] = after;
        }
        self
    }

    pub(crate) fn changing_fields(self, before: &Fields, after: &Fields) -> Self {
        let differing = |own: &Fields, other: &Fields| {
            shown_fields(
                own.iter()
                    .filter(|(key, value)| other.get(*key) != Some(value)),
            )
        };
        let (mut entry, was, is) = (self, differing(before, after), differing(after, before));
        if before != after {
            entry.before.get_or_insert_default()["fields"] = was;
            entry.after.get_or_insert_default()["fields"] = is;
        }
        entry
    }

    pub(crate) fn is_change(&self) -> bool {
        self.before.is_some() || self.after.is_some()
    }
}

/// A user as the trail shows one who is added or deleted.
pub(crate) fn shown_user(user: &User, groups: &[Name]) -> Value {
    let mut shown = json!({"_id": user.id});
    if !groups.is_empty() {
        shown["groups"] = json!(groups);
    }
    if user.disabled {
        shown["disabled"] = json!(true);
    }
    let fields = user.fields.fields();
    if !fields.is_empty() {
        shown["fields"] = shown_fields(&fields);
    }
    shown
}

/// Custom fields, less the values that look secret or are long.
pub(crate) fn shown_fields<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Json)>) -> Value {
    let mut shown = serde_json::Map::new();
    let mut fields = fields.into_iter();
    for (key, value) in fields.by_ref().take(MOST_FIELDS) {
        shown.insert(key.chars().take(100).collect(), shown_value(key, value));
    }
    if let more @ 1.. = fields.count() {
        shown.insert("(more)".to_owned(), json!(more));
    }
    Value::Object(shown)
}

fn shown_value(key: &str, value: &Json) -> Value {
    let hidden = json!("(hidden)");
    if suggests_secret(key) {
        return hidden;
    }

    let length = value.as_text().len();
    if length > LONGEST_VALUE {
        return json!(format!("({length} bytes)"));
    }

    let value = value.to_value();
    if holds_secret(&value) { hidden } else { value }
}

fn holds_secret(value: &Value) -> bool {
    match value {
        Value::Object(object) => object
            .iter()
            .any(|(key, value)| suggests_secret(key) || holds_secret(value)),
        Value::Array(items) => items.iter().any(holds_secret),
        Value::String(text) => PasswordHash::resembles(text),
        _ => false,
    }
}

pub(crate) fn mention_user_id(id: UserId) -> String {
    format!("user:{id}")
}

/// By name, or by id if that is what `entry` is.
pub(crate) fn mention_user(entry: &str) -> String {
    UserId::parse(entry).map_or_else(|| format!("user:{}", fold(entry)), mention_user_id)
}

/// What people type as an unknown name is often their password. So only 24 bits of a digest are kept: enough to find
/// the entries for a name, and too few to recover it.
pub(crate) fn mention_unknown_name(name: &Name) -> String {
    format!("unknown:{}", &SecretDigest::of(name.key()).to_hex()[..6])
}

pub(crate) fn mention_group(name: &str) -> String {
    format!("group:{}", fold(name))
}

pub(crate) fn mention_rule(key: &str) -> String {
    format!("rule:{}", fold(key))
}
