//! Backups: every tenant, user, group, rule, API token and second factor, with the audit trail, as
//! of one moment. Never a session.

mod format;
mod restore;
mod tables;

use std::io::{BufRead, Write};
use std::pin::pin;

use diesel::prelude::*;
use diesel::sql_types::Text;
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use futures_util::TryStreamExt;

pub use self::format::Contents;
use self::format::{Reader, Writer};
use self::tables::{TABLES, Table};
use crate::db::pool::Tx;
use crate::{Result, Store};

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
        let mut tx = self.begin_snapshot().await?;
        let mut writer = Writer::start(file)?;

        for table in &TABLES {
            declare_cursor(&mut tx, table).await?;
            while copy_rows(&mut tx, table, &mut writer).await? > 0 {}
        }

        let contents = writer.finish()?;
        tx.finish(contents).await
    }
}

async fn declare_cursor(tx: &mut Tx, table: &Table) -> Result<()> {
    let Table {
        name,
        columns,
        order,
    } = table;
    let declare = format!(
        "DECLARE rows_of_{name} NO SCROLL CURSOR FOR \
         SELECT row_to_json(r)::text AS json \
         FROM (SELECT {columns} FROM ems.{name} ORDER BY {order}) r"
    );

    Ok(tx.conn().batch_execute(&declare).await?)
}

/// Writes the next rows of the table's cursor one by one, since they can be large. Returns how many
/// there were.
async fn copy_rows(tx: &mut Tx, table: &Table, writer: &mut Writer<impl Write>) -> Result<usize> {
    #[derive(QueryableByName)]
    struct Row {
        #[diesel(sql_type = Text)]
        json: String,
    }

    let name = table.name;
    let fetch = diesel::sql_query(format!("FETCH {ROWS_PER_BATCH} FROM rows_of_{name}"));
    let mut rows = pin!(fetch.load_stream::<Row>(tx.conn()).await?);

    let mut count = 0;
    while let Some(row) = rows.try_next().await? {
        writer.row(table, &row.json)?;
        count += 1;
    }
    Ok(count)
}
