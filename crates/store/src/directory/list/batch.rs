//! One batch of a list, bounded in bytes, since one record can be ten thousand times as large as
//! another.

use std::collections::HashMap;

use diesel::QueryableByName;
use diesel::pg::Pg;
use diesel::sql_types::{Array, BigInt, Bool, Integer, Uuid};
use diesel_async::RunQueryDsl;
use ems_domain::{Record, TenantId};

use super::RECORDS_PER_BATCH;
use super::sql::table;
use crate::Result;
use crate::db::pool::Tx;
use crate::db::rows::UserRow;

/// The record that passes this is the last of its batch.
const BYTES_PER_BATCH: usize = 1 << 20;
/// With fields up to this size, a whole batch of users stays within that.
const SMALL_FIELDS: usize = BYTES_PER_BATCH / RECORDS_PER_BATCH;
/// An id in quotes, and a comma.
const BYTES_PER_MEMBER: usize = 39;

pub struct Batch<R> {
    /// In the order of their positions. A row that was deleted since its position was found is left
    /// out.
    pub(super) rows: Vec<R>,
    /// How many of the positions this batch has dealt with.
    pub(super) used: usize,
    pub(super) has_large_record: bool,
}

#[derive(QueryableByName)]
struct Step<R> {
    /// How many positions have been dealt with, up to and including this row's.
    #[diesel(sql_type = Integer)]
    used: i32,
    #[diesel(sql_type = Bool)]
    is_large: bool,
    #[diesel(embed)]
    row: R,
}

impl<R: QueryableByName<Pg> + Send + 'static> Batch<R> {
    pub(super) async fn load(
        tx: &mut Tx,
        record: Record,
        tenant: TenantId,
        positions: &[i64],
    ) -> Result<Self> {
        let steps: Vec<Step<R>> = diesel::sql_query(statement(record))
            .bind::<Uuid, _>(tenant.uuid())
            .bind::<Array<BigInt>, _>(positions)
            .load(tx.conn())
            .await?;

        let used = match steps.last() {
            Some(last) => last.used as usize,
            // All of these records have been deleted.
            None => positions.len(),
        };
        let has_large_record = steps.iter().any(|step| step.is_large);

        Ok(Self {
            rows: steps.into_iter().map(|step| step.row).collect(),
            used,
            has_large_record,
        })
    }
}

#[derive(QueryableByName)]
struct SmallUser {
    #[diesel(sql_type = BigInt)]
    position: i64,
    #[diesel(embed)]
    row: UserRow,
}

impl Batch<UserRow> {
    /// The usual case, in one scan, which is much quicker than a row at a time. `None` if a user is
    /// large or gone.
    pub(super) async fn load_small(
        tx: &mut Tx,
        tenant: TenantId,
        positions: &[i64],
    ) -> Result<Option<Self>> {
        let statement = format!(
            "SELECT * FROM (
                 SELECT position, id, name, disabled, fields::text, creator, created, updated
                 FROM ems.users WHERE tenant_id = $1 AND position = ANY($2) OFFSET 0
             ) AS found WHERE octet_length(fields) <= {SMALL_FIELDS}"
        );
        let found: Vec<SmallUser> = diesel::sql_query(statement)
            .bind::<Uuid, _>(tenant.uuid())
            .bind::<Array<BigInt>, _>(positions)
            .load(tx.conn())
            .await?;

        let mut by_position: HashMap<_, _> = found
            .into_iter()
            .map(|user| (user.position, user.row))
            .collect();
        let mut rows = Vec::with_capacity(positions.len());
        for position in positions {
            let Some(row) = by_position.remove(position) else {
                return Ok(None);
            };
            rows.push(row);
        }

        Ok(Some(Self {
            rows,
            used: positions.len(),
            has_large_record: false,
        }))
    }
}

/// Fields are stored compressed, so only their text tells their size. The recursion takes one row
/// at a time, and so makes no text that it does not return. `OFFSET 0` keeps PostgreSQL from making
/// each text twice.
fn statement(record: Record) -> String {
    let table = table(record);
    let disabled = match record {
        Record::User => "disabled",
        Record::Group => "false",
    };
    let members = match record {
        Record::User => "0",
        Record::Group => "(SELECT count(*) FROM ems.memberships WHERE group_id = next.id)",
    };

    format!(
        "WITH RECURSIVE
         batch (used, bytes, id, name, disabled, fields, creator, created, updated) AS (
             SELECT 0, 0::bigint, NULL::uuid, NULL::text, NULL::boolean, NULL::text, NULL::uuid,
                    NULL::timestamptz, NULL::timestamptz
             UNION ALL
             SELECT used + 1,
                    bytes + coalesce(octet_length(next.fields), 0) + {BYTES_PER_MEMBER} * {members},
                    next.*
             FROM batch LEFT JOIN LATERAL (
                 SELECT id, name, {disabled}, fields::text, creator, created, updated FROM {table}
                 WHERE tenant_id = $1 AND position = ($2::bigint[])[used + 1] OFFSET 0
             ) AS next ON true
             WHERE used < cardinality($2) AND bytes < {BYTES_PER_BATCH}
         )
         SELECT *, octet_length(fields) > {SMALL_FIELDS} AS is_large
         FROM batch WHERE id IS NOT NULL ORDER BY used"
    )
}
