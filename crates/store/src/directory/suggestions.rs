//! Names that a form can offer.

use diesel::dsl::sql;
use diesel::sql_types::{Array, Text, Uuid};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, Record, fold};

use super::list::table;
use crate::db::rows;
use crate::{Directory, Result};

const MOST_SUGGESTED: usize = 500;

impl Directory {
    /// In the order of the alphabet. If there are too many, they start at the typed text.
    pub async fn suggested_names(&self, record: Record, typed: &str) -> Result<Vec<Name>> {
        let first_ones = self.names_from(record, "").await?;
        if first_ones.len() < MOST_SUGGESTED || typed.is_empty() {
            return Ok(first_ones);
        }

        self.names_from(record, &fold(typed)).await
    }

    async fn names_from(&self, record: Record, first_key: &str) -> Result<Vec<Name>> {
        let select = format!(
            "ARRAY(SELECT name FROM {} WHERE tenant_id = ",
            table(record)
        );
        let order = format!(" ORDER BY name_key LIMIT {MOST_SUGGESTED})");

        let names = sql::<Array<Text>>(&select)
            .bind::<Uuid, _>(self.tenant.uuid())
            .sql(" AND name_key >= ")
            .bind::<Text, _>(first_key)
            .sql(&order);

        // It is a short walk along an index. In the lane for searches, slow lists could hold up the
        // pages on which an operator takes access away.
        let mut tx = self.store.begin().await?;
        let names = diesel::select(names).get_result(tx.conn()).await?;
        tx.finish(rows::names(names)).await
    }
}
