//! A row of the driver as diesel reads it.

use std::error::Error;
use std::num::NonZeroU32;
use std::ops::Range;

use diesel::pg::{Pg, PgValue};
use diesel::row::{self, PartialRow, RowIndex, RowSealed};
use tokio_postgres::types::{FromSql, Type};

pub(crate) struct Row(tokio_postgres::Row);

pub(crate) struct Field<'a> {
    name: &'a str,
    type_id: NonZeroU32,
    bytes: Option<&'a [u8]>,
}

/// A value of any type, left for diesel to decode.
struct Undecoded<'a>(&'a [u8]);

impl From<tokio_postgres::Row> for Row {
    fn from(row: tokio_postgres::Row) -> Self {
        Self(row)
    }
}

impl RowSealed for Row {}

impl<'a> row::Row<'a, Pg> for Row {
    type Field<'f>
        = Field<'f>
    where
        'a: 'f;
    type InnerPartialRow = Self;

    fn field_count(&self) -> usize {
        self.0.len()
    }

    fn get<'b, I>(&'b self, index: I) -> Option<Field<'b>>
    where
        'a: 'b,
        Self: RowIndex<I>,
    {
        let position = self.idx(index)?;
        let column = &self.0.columns()[position];
        let value: Option<Undecoded<'_>> = self.0.try_get(position).ok()?;

        Some(Field {
            name: column.name(),
            type_id: NonZeroU32::new(column.type_().oid())?,
            bytes: value.map(|value| value.0),
        })
    }

    fn partial_row(&self, range: Range<usize>) -> PartialRow<'_, Self> {
        PartialRow::new(self, range)
    }
}

impl RowIndex<usize> for Row {
    fn idx(&self, position: usize) -> Option<usize> {
        (position < self.0.len()).then_some(position)
    }
}

impl RowIndex<&str> for Row {
    fn idx(&self, name: &str) -> Option<usize> {
        let mut columns = self.0.columns().iter();
        columns.position(|column| column.name() == name)
    }
}

impl<'a> row::Field<'a, Pg> for Field<'a> {
    fn field_name(&self) -> Option<&str> {
        Some(self.name)
    }

    fn value(&self) -> Option<PgValue<'_>> {
        Some(PgValue::new(self.bytes?, &self.type_id))
    }
}

impl<'a> FromSql<'a> for Undecoded<'a> {
    fn from_sql(_: &Type, bytes: &'a [u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(bytes))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}
