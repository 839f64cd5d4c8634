//! A `jsonb` column as text. diesel's own mapping would parse it, which users' JSON must never
//! depend on.

use std::io::Write;

use diesel::deserialize::{self, FromSql, FromSqlRow};
use diesel::expression::AsExpression;
use diesel::pg::{Pg, PgValue};
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::{Jsonb, Text};
use ems_domain::Json;

/// On the wire, a `jsonb` is this byte and then its text.
const FORMAT_VERSION: &[u8] = &[1];

#[derive(Debug, Clone, AsExpression, FromSqlRow)]
#[diesel(sql_type = Jsonb)]
pub struct JsonColumn(pub(crate) Json);

impl JsonColumn {
    fn from_text(bytes: &[u8]) -> deserialize::Result<Self> {
        let text = String::from_utf8(bytes.to_vec())?;
        Ok(Self(Json::stored(text)))
    }
}

impl FromSql<Jsonb, Pg> for JsonColumn {
    fn from_sql(value: PgValue<'_>) -> deserialize::Result<Self> {
        let text = value
            .as_bytes()
            .strip_prefix(FORMAT_VERSION)
            .ok_or("jsonb comes in an unknown format")?;
        Self::from_text(text)
    }
}

/// For a `jsonb` that the query has cast to text.
impl FromSql<Text, Pg> for JsonColumn {
    fn from_sql(value: PgValue<'_>) -> deserialize::Result<Self> {
        Self::from_text(value.as_bytes())
    }
}

impl ToSql<Jsonb, Pg> for JsonColumn {
    fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, Pg>) -> serialize::Result {
        out.write_all(FORMAT_VERSION)?;
        out.write_all(self.0.as_text().as_bytes())?;
        Ok(IsNull::No)
    }
}
