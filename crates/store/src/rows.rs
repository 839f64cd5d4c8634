//! Rows as diesel loads them, and the records they stand for.

use diesel::prelude::*;
use ems_domain::{Fields, Group, Meta, Name, Time, User, UserId};
use serde_json::Value;
use uuid::Uuid;

use crate::schema::{groups, users};

#[derive(Queryable, Selectable)]
#[diesel(table_name = users)]
pub(crate) struct UserRow {
    id: Uuid,
    name: String,
    disabled: bool,
    fields: Value,
    creator: Uuid,
    created: Time,
    updated: Option<Time>,
}

impl From<UserRow> for User {
    fn from(row: UserRow) -> Self {
        Self {
            id: row.id.into(),
            name: Name::stored(&row.name),
            meta: Meta { creator: row.creator.into(), created: row.created, updated: row.updated },
            fields: fields(row.fields),
            disabled: row.disabled,
        }
    }
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = groups)]
pub(crate) struct GroupRow {
    pub(crate) id: Uuid,
    name: String,
    fields: Value,
    creator: Uuid,
    created: Time,
    updated: Option<Time>,
}

impl GroupRow {
    pub(crate) fn with_members(self, members: Vec<UserId>) -> Group {
        Group {
            id: self.id.into(),
            name: Name::stored(&self.name),
            members,
            meta: Meta { creator: self.creator.into(), created: self.created, updated: self.updated },
            fields: fields(self.fields),
        }
    }
}

pub(crate) fn fields(value: Value) -> Fields {
    match value {
        Value::Object(fields) => fields,
        _ => Fields::new(),
    }
}

pub(crate) fn uuids(ids: &[UserId]) -> Vec<Uuid> {
    ids.iter().map(|id| id.uuid()).collect()
}

pub(crate) fn names(stored: Vec<String>) -> Vec<Name> {
    stored.iter().map(|name| Name::stored(name)).collect()
}
