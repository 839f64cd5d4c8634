//! Rows as diesel loads them, and the records they stand for.

use diesel::prelude::*;
use ems_domain::{Group, Meta, Name, Time, User, UserId};
use uuid::Uuid;

use crate::JsonColumn;
use crate::schema::{groups, users};

#[derive(Queryable, QueryableByName, Selectable)]
#[diesel(table_name = users)]
pub(crate) struct UserRow {
    id: Uuid,
    name: String,
    disabled: bool,
    #[diesel(sql_type = diesel::sql_types::Text)]
    fields: JsonColumn,
    creator: Uuid,
    created: Time,
    updated: Option<Time>,
}

impl From<UserRow> for User {
    fn from(row: UserRow) -> Self {
        Self {
            id: row.id.into(),
            name: Name::stored(&row.name),
            meta: Meta {
                creator: row.creator.into(),
                created: row.created,
                updated: row.updated,
            },
            fields: row.fields.0,
            disabled: row.disabled,
        }
    }
}

#[derive(Queryable, QueryableByName, Selectable)]
#[diesel(table_name = groups)]
pub(crate) struct GroupRow {
    pub(crate) id: Uuid,
    name: String,
    #[diesel(sql_type = diesel::sql_types::Text)]
    fields: JsonColumn,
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
            meta: Meta {
                creator: self.creator.into(),
                created: self.created,
                updated: self.updated,
            },
            fields: self.fields.0,
        }
    }
}

pub(crate) fn uuids(ids: &[UserId]) -> Vec<Uuid> {
    ids.iter().map(|id| id.uuid()).collect()
}

pub(crate) fn names(stored: Vec<String>) -> Vec<Name> {
    stored.iter().map(|name| Name::stored(name)).collect()
}
