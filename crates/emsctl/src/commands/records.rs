//! What showing users and showing groups have in common.

use ems_domain::{Column, Fields, ListQuery, Meta, Sort, field_text};

use crate::output::{self, Table};

pub(super) fn add_meta_and_fields(table: &mut Table, meta: Meta, fields: &Fields) {
    table.property("Creator", meta.creator);
    table.property("Created", output::time(meta.created));
    meta.updated.inspect(|updated| table.property("Updated", output::time(*updated)));
    for (key, value) in fields {
        table.property(&format!("Field {key}"), field_text(value));
    }
}

pub(super) fn by_name() -> ListQuery {
    ListQuery { order: vec![Sort { column: Column::Name, descending: false }], ..ListQuery::default() }
}
