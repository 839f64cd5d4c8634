//! Replacing the database's contents with a backup's, in one transaction.

use std::io::BufRead;

use diesel::dsl::sql;
use diesel::sql_types::{BigInt, Bool, Text};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use ems_domain::Invalid;
use serde_json::json;

use super::format::{Batch, Contents, Reader};
use super::tables::{EMPTIED_BY_RESTORE, LOCKED_BY_RESTORE, Table};
use crate::audit::Entry;
use crate::db::pool::{Lock, Tx};
use crate::revocation::servers::require_upgraded_servers;
use crate::{Actor, AuditAction, Result, Store, StoreError};

impl Store {
    /// Whether a restore would replace anything.
    pub async fn holds_data(&self) -> Result<bool> {
        let mut tx = self.begin().await?;
        let holds = holds_data(&mut tx).await?;
        tx.finish(holds).await
    }

    /// Replaces everything with a backup's contents, all or nothing. The audit trail is only added
    /// to.
    pub async fn restore(
        &self,
        file: impl BufRead,
        force: bool,
        actor: &Actor,
    ) -> Result<Contents> {
        let mut reader = Reader::open(file)?;
        let mut tx = self.begin_bulk().await?;

        // The locks come first, so that nothing can be added between the check and the deletion.
        tx.lock(Lock::Rules).await?;
        lock_tables(&mut tx).await?;
        if !force && holds_data(&mut tx).await? {
            return Err(StoreError::not_empty());
        }
        empty_tables(&mut tx).await?;

        // The checksum is at the end of the file. If it is wrong, all of this is rolled back.
        let last_entry = last_audit_entry(&mut tx).await?;
        while let Some(batch) = reader.next_batch()? {
            insert_batch(&mut tx, batch).await?;
        }
        remove_doubled_entries(&mut tx, last_entry).await?;

        if holds_factors_or_expiries(&mut tx).await? {
            let enforce = "enforce this backup's second factors, or let its memberships expire";
            require_upgraded_servers(&mut tx, enforce).await?;
        }

        let contents = reader.contents;
        let entry =
            Entry::new(AuditAction::DatabaseRestore, &contents.created).after(json!(contents.rows));
        actor.record(&mut tx, None, vec![entry]).await?;

        self.publish(tx).await?;
        Ok(contents)
    }
}

impl StoreError {
    pub fn not_empty() -> Self {
        Invalid::new(
            "this database has users, groups, rules or tenants already; --force replaces them all",
        )
        .into()
    }
}

/// The tenant that the first migration creates has no secret, and does not count.
async fn holds_data(tx: &mut Tx) -> Result<bool> {
    let has_any = sql::<Bool>(
        "EXISTS (SELECT FROM ems.users)
         OR EXISTS (SELECT FROM ems.groups)
         OR EXISTS (SELECT FROM ems.rules)
         OR EXISTS (SELECT FROM ems.tenants WHERE secret_hash IS NOT NULL)",
    );
    Ok(diesel::select(has_any).get_result(tx.conn()).await?)
}

async fn holds_factors_or_expiries(tx: &mut Tx) -> Result<bool> {
    let has_any = sql::<Bool>(
        "EXISTS (SELECT FROM ems.second_factors)
         OR EXISTS (SELECT FROM ems.memberships WHERE expires IS NOT NULL)",
    );
    Ok(diesel::select(has_any).get_result(tx.conn()).await?)
}

/// Writers wait until the commit; readers go on seeing the old data.
async fn lock_tables(tx: &mut Tx) -> Result<()> {
    let tables: Vec<_> = LOCKED_BY_RESTORE
        .iter()
        .map(|table| format!("ems.{table}"))
        .collect();

    let lock = format!("LOCK {} IN EXCLUSIVE MODE", tables.join(", "));
    Ok(tx.conn().batch_execute(&lock).await?)
}

/// Also makes the servers drop all that they have cached, once this commits.
async fn empty_tables(tx: &mut Tx) -> Result<()> {
    let mut statements: String = EMPTIED_BY_RESTORE
        .iter()
        .map(|table| format!("DELETE FROM ems.{table};"))
        .collect();
    statements += "INSERT INTO ems.changes (kind) VALUES ('everything')";

    Ok(tx.conn().batch_execute(&statements).await?)
}

async fn insert_batch(tx: &mut Tx, batch: Batch) -> Result<()> {
    let Table { name, columns, .. } = batch.table;
    let insert = format!(
        "INSERT INTO ems.{name} ({columns}) \
         SELECT {columns} FROM json_populate_recordset(NULL::ems.{name}, $1::json)"
    );

    diesel::sql_query(insert)
        .bind::<Text, _>(batch.rows)
        .execute(tx.conn())
        .await?;
    Ok(())
}

async fn last_audit_entry(tx: &mut Tx) -> Result<i64> {
    let id = sql::<BigInt>("(SELECT coalesce(max(id), 0) FROM ems.audit)");
    Ok(diesel::select(id).get_result(tx.conn()).await?)
}

/// A restore must not erase the record of what happened since the backup, nor double what happened
/// before. The backup's entries are sorted out in place, since the role may have no right to make a
/// temporary table.
async fn remove_doubled_entries(tx: &mut Tx, last_entry: i64) -> Result<()> {
    // The planner has not counted the new rows, and an import gives thousands of entries the same
    // time.
    let removal = format!(
        "SET LOCAL enable_nestloop = off;
         DELETE FROM ems.audit restored
         WHERE id > {last_entry} AND txid = pg_current_xact_id()::text::bigint AND EXISTS (
             SELECT FROM ems.audit known WHERE known.id <= {last_entry}
             AND (known.at, known.action, known.subject)
                 = (restored.at, restored.action, restored.subject));
         RESET enable_nestloop"
    );
    Ok(tx.conn().batch_execute(&removal).await?)
}
