//! What showing users and showing groups have in common.

use ems_domain::{Column, Json, ListQuery, Meta, Name, Sort, Time};

use crate::output::{self, Table};

pub(super) fn add_meta_and_fields(table: &mut Table, meta: Meta, fields: &Json) {
    table.property("Creator", meta.creator);
    table.property("Created", output::time(meta.created));
    if let Some(updated) = meta.updated {
        table.property("Updated", output::time(updated));
    }

    for (key, value) in fields.fields() {
        table.property(&format!("Field {key}"), value.to_plain_text());
    }
}

pub(super) fn by_name() -> ListQuery {
    ListQuery {
        order: vec![Sort {
            column: Column::Name,
            descending: false,
        }],
        ..ListQuery::default()
    }
}

/// A group or a member, with the end of the membership if it has one.
pub(super) fn with_end(name: &Name, until: Option<Time>) -> String {
    match until {
        Some(until) => format!("{name} (until {})", output::time(until)),
        None => name.to_string(),
    }
}
