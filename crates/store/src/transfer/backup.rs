//! Backups: every tenant, user, group and rule, with the audit trail, as of one moment. Never a session.

mod format;

use std::io::{BufRead, Write};
use std::pin::pin;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool, Text};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use ems_domain::Invalid;
use futures_util::TryStreamExt;
use serde_json::json;

pub use self::format::Contents;
use self::format::{Reader, TABLES, Table, Writer};
use crate::audit::Entry;
use crate::db::pool::{Lock, Tx};
use crate::{Actor, AuditAction, Result, Store, StoreError};

const ROWS_PER_BATCH: usize = 2_000;
const BYTES_PER_BATCH: usize = 16 << 20;

/// Reads a backup to its end, and says what it holds.
pub fn check_backup(file: impl BufRead) -> Result<Contents> {
    let mut reader = Reader::open(file)?;
    while reader.next_batch()?.is_some() {}
    Ok(reader.contents)
}

impl Store {
    pub async fn back_up(&self, file: impl Write) -> Result<Contents> {
        let (mut tx, mut writer) = (self.begin_snapshot().await?, Writer::start(file)?);
        for table in &TABLES {
            let Table {
                name,
                columns,
                order,
            } = table;
            let rows = format!(
                "SELECT row_to_json(r)::text AS json FROM (SELECT {columns} FROM ems.{name} ORDER BY {order}) r"
            );
            tx.conn()
                .batch_execute(&format!(
                    "DECLARE rows_of_{name} NO SCROLL CURSOR FOR {rows}"
                ))
                .await?;
            while copy_rows(&mut tx, table, &mut writer).await? > 0 {}
        }
        tx.finish(writer.finish()?).await
    }

    /// Whether a restore would replace anything.
    pub async fn holds_data(&self) -> Result<bool> {
        let mut tx = self.begin().await?;
        let holds = holds_data(&mut tx).await?;
        tx.finish(holds).await
    }

    /// Replaces everything with a backup's contents, all or nothing. The audit trail is only added to.
    pub async fn restore(
        &self,
        file: impl BufRead,
        force: bool,
        actor: &Actor,
    ) -> Result<Contents> {
        let (mut reader, mut tx) = (Reader::open(file)?, self.begin_bulk().await?);
        tx.lock(Lock::Rules).await?;
        // Writers wait until the commit; readers go on seeing the old data.
        tx.conn().batch_execute("LOCK ems.tenants, ems.groups, ems.users, ems.memberships, ems.sessions, ems.rules IN EXCLUSIVE MODE").await?;
        if !force && holds_data(&mut tx).await? {
            return Err(StoreError::holds_data());
        }
        let emptied = [
            "sessions",
            "memberships",
            "groups",
            "users",
            "tenants",
            "rules",
        ]
        .map(|table| format!("DELETE FROM ems.{table};"));
        tx.conn()
            .batch_execute(
                &(emptied.concat() + "INSERT INTO ems.changes (kind) VALUES ('everything')"),
            )
            .await?;

        let last_entry = diesel::select(sql::<BigInt>(
            "(SELECT coalesce(max(id), 0) FROM ems.audit)",
        ));
        let last_entry = last_entry.get_result(tx.conn()).await?;
        while let Some((Table { name, columns, .. }, rows)) = reader.next_batch()? {
            let insert = format!(
                "INSERT INTO ems.{name} ({columns}) SELECT {columns} FROM json_populate_recordset(NULL::ems.{name}, $1::json)"
            );
            diesel::sql_query(insert)
                .bind::<Text, _>(rows)
                .execute(tx.conn())
                .await?;
        }
        remove_doubled_entries(&mut tx, last_entry).await?;

        let entry = Entry::new(AuditAction::DatabaseRestore, &reader.contents.created)
            .after(json!(reader.contents.rows));
        actor.record(&mut tx, None, vec![entry]).await?;
        self.publish(tx).await.map(|()| reader.contents)
    }
}

impl StoreError {
    pub fn holds_data() -> Self {
        Invalid::new(
            "this database has users, groups, rules or tenants already; --force replaces them all",
        )
        .into()
    }
}

/// Writes the next rows of the table's cursor one by one, since they can be large. Returns how many there were.
async fn copy_rows(tx: &mut Tx, table: &Table, writer: &mut Writer<impl Write>) -> Result<usize> {
    #[derive(QueryableByName)]
    struct Row {
        #[diesel(sql_type = Text)]
        json: String,
    }

    let fetch = diesel::sql_query(format!(
        "FETCH {ROWS_PER_BATCH} FROM rows_of_{}",
        table.name
    ));
    let mut rows = pin!(fetch.load_stream::<Row>(tx.conn()).await?);
    let mut count = 0;
    while let Some(row) = rows.try_next().await? {
        writer.row(table, &row.json)?;
        count += 1;
    }
    Ok(count)
}

async fn holds_data(tx: &mut Tx) -> Result<bool> {
    let any =
        "EXISTS (SELECT FROM ems.users) OR EXISTS (SELECT FROM ems.groups) OR EXISTS (SELECT FROM ems.rules)
               OR EXISTS (SELECT FROM ems.tenants WHERE secret_hash IS NOT NULL)";
    Ok(diesel::select(sql::<Bool>(any))
        .get_result(tx.conn())
        .await?)
}

/// A restore must not erase the record of what happened since the backup, nor double what happened before.
/// The backup's entries are sorted out in place, since the role may have no right to make a temporary table.
async fn remove_doubled_entries(tx: &mut Tx, last_entry: i64) -> Result<()> {
    // The planner has not counted the new rows, and an import gives thousands of entries the same time.
    let removal = format!(
        "SET LOCAL enable_nestloop = off;
         DELETE FROM ems.audit restored WHERE id > {last_entry} AND txid = pg_current_xact_id()::text::bigint AND EXISTS (
             SELECT FROM ems.audit known WHERE known.id <= {last_entry}
             AND (known.at, known.action, known.subject) = (restored.at, restored.action, restored.subject));
         RESET enable_nestloop"
    );
    Ok(tx.conn().batch_execute(&removal).await?)
}
