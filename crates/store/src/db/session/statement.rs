//! A diesel query as the driver takes it: SQL, and its parameters in binary.

use std::error::Error as StdError;

use bytes::BytesMut;
use diesel::QueryResult;
use diesel::pg::{FailedToLookupTypeError, Pg, PgMetadataCacheKey, PgMetadataLookup};
use diesel::pg::{PgQueryBuilder, PgTypeMetadata};
use diesel::query_builder::bind_collector::RawBytesBindCollector;
use diesel::query_builder::{QueryBuilder, QueryFragment};
use diesel::result::Error;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Client, RowStream};

use super::for_diesel;

pub(super) struct Statement {
    sql: String,
    parameters: Vec<(Encoded, Type)>,
}

impl Statement {
    pub(super) fn of(query: &dyn QueryFragment<Pg>) -> QueryResult<Self> {
        let mut sql = PgQueryBuilder::default();
        query.to_sql(&mut sql, &Pg)?;

        let mut collector = RawBytesBindCollector::<Pg>::new();
        query.collect_binds(&mut collector, &mut NoCustomTypes, &Pg)?;

        let mut parameters = Vec::new();
        for (bytes, metadata) in collector.binds.into_iter().zip(collector.metadata) {
            let Some(kind) = metadata.oid().ok().and_then(Type::from_oid) else {
                let cause = "a parameter's type is not built into PostgreSQL";
                return Err(Error::SerializationError(cause.into()));
            };
            parameters.push((Encoded(bytes), kind));
        }

        Ok(Self {
            sql: sql.finish(),
            parameters,
        })
    }

    pub(super) async fn load(self, client: &Client) -> QueryResult<RowStream> {
        let rows = client.query_typed_raw(&self.sql, self.parameters);
        rows.await.map_err(for_diesel)
    }

    /// Returns the number of rows that it affected.
    pub(super) async fn execute(self, client: &Client) -> QueryResult<usize> {
        let parameters: Vec<_> = self
            .parameters
            .iter()
            .map(|(value, kind)| (value as &(dyn ToSql + Sync), kind.clone()))
            .collect();

        let count = client.execute_typed(&self.sql, &parameters).await;
        Ok(count.map_err(for_diesel)? as usize)
    }
}

/// The schema has none.
struct NoCustomTypes;

impl PgMetadataLookup for NoCustomTypes {
    fn lookup_type(&mut self, name: &str, _: Option<&str>) -> PgTypeMetadata {
        let key = PgMetadataCacheKey::new(None, name.to_owned().into());
        PgTypeMetadata::from_result(Err(FailedToLookupTypeError::new(key)))
    }
}

/// A value that diesel has encoded for its type, or NULL.
struct Encoded(Option<Vec<u8>>);

/// The driver logs its parameters, and one may be a password's hash.
impl std::fmt::Debug for Encoded {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Encoded")
    }
}

impl ToSql for Encoded {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn StdError + Sync + Send>> {
        let Some(bytes) = &self.0 else {
            return Ok(IsNull::Yes);
        };

        out.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
