//! Holds the lists of tables and columns against a migrated database.

use std::collections::BTreeSet;

use ems_testkit::Database;

use super::{
    EMPTIED_BY_RESTORE, KEPT_BY_RESTORE, LOCKED_BY_RESTORE, OMITTED_COLUMNS, OMITTED_TABLES,
    Omission, TABLES,
};
use crate::{Location, Standby, Store};

/// Tables, or columns as `table.column`.
type Names = BTreeSet<String>;

#[tokio::test]
async fn every_table_is_either_backed_up_or_listed_as_omitted() {
    let existing = tables_of(&migrated_database().await);
    let backed_up = names(TABLES.iter().map(|table| table.name));
    let omitted = omitted_names(OMITTED_TABLES);
    let listed = &backed_up | &omitted;

    assert_none(
        &existing - &listed,
        "A backup would lose these tables. Add each to TABLES, which needs a new VERSION of the \
         format, or to OMITTED_TABLES with the reason",
    );
    assert_none(
        &listed - &existing,
        "These tables do not exist. Correct TABLES or OMITTED_TABLES",
    );
    assert_none(
        &backed_up & &omitted,
        "These tables are backed up. Take them out of OMITTED_TABLES",
    );
}

#[tokio::test]
async fn every_column_of_a_backed_up_table_is_either_backed_up_or_listed_as_omitted() {
    let database = migrated_database().await;
    let omitted = omitted_names(OMITTED_COLUMNS);

    let mut existing = Names::new();
    let mut backed_up = Names::new();
    for table in &TABLES {
        existing.extend(columns_of(&database, table.name));
        for column in table.columns.split(',') {
            backed_up.insert(format!("{}.{}", table.name, column.trim()));
        }
    }
    let listed = &backed_up | &omitted;

    assert_none(
        &existing - &listed,
        "A backup would lose these columns. Add each to its table in TABLES, which needs a new \
         VERSION of the format, or to OMITTED_COLUMNS with the reason",
    );
    assert_none(
        &listed - &existing,
        "No table that is backed up has these columns. Correct TABLES or OMITTED_COLUMNS",
    );
    assert_none(
        &backed_up & &omitted,
        "These columns are backed up. Take them out of OMITTED_COLUMNS",
    );
}

#[test]
fn every_omission_has_a_reason() {
    for Omission { name, reason } in OMITTED_TABLES.iter().chain(OMITTED_COLUMNS) {
        assert!(!reason.is_empty(), "Say why a backup leaves out {name}");
    }
}

#[tokio::test]
async fn every_table_is_either_emptied_by_a_restore_or_listed_as_kept() {
    let database = migrated_database().await;
    let existing = tables_of(&database);
    let emptied = with_cascades(&database, EMPTIED_BY_RESTORE);
    let kept = names(KEPT_BY_RESTORE);
    let listed = &emptied | &kept;

    assert_none(
        &existing - &listed,
        "A restore would leave old rows in these tables. Add each to EMPTIED_BY_RESTORE and \
         LOCKED_BY_RESTORE or, if its rows must stay, to KEPT_BY_RESTORE",
    );
    assert_none(
        &listed - &existing,
        "These tables do not exist. Correct EMPTIED_BY_RESTORE or KEPT_BY_RESTORE",
    );
    assert_none(
        &emptied & &kept,
        "A restore empties these tables, by name or by a cascade. Take them out of KEPT_BY_RESTORE",
    );
}

/// A table that is emptied by a cascade needs no lock: a new row has to lock the row that it refers
/// to, and so waits.
#[test]
fn a_restore_locks_exactly_the_tables_that_it_empties_by_name() {
    let locked = names(LOCKED_BY_RESTORE);
    let emptied = names(EMPTIED_BY_RESTORE);

    assert_none(
        &locked ^ &emptied,
        "These tables must be in both LOCKED_BY_RESTORE and EMPTIED_BY_RESTORE, or in neither",
    );
}

#[track_caller]
fn assert_none(found: Names, advice: &str) {
    assert!(
        found.is_empty(),
        "{found:?}: {advice}. The lists are in crates/store/src/transfer/backup/tables.rs."
    );
}

async fn migrated_database() -> Database {
    let database = Database::empty();
    let store = Store::open(Location::Url(&database.url), 2, Standby::Never).unwrap();
    store.migrate().await.unwrap();
    database
}

fn tables_of(database: &Database) -> Names {
    let tables = database.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'ems'");
    names(tables.lines())
}

fn columns_of(database: &Database, table: &str) -> Names {
    let columns = database.sql(&format!(
        "SELECT table_name || '.' || column_name FROM information_schema.columns
         WHERE table_schema = 'ems' AND table_name = '{table}'"
    ));
    names(columns.lines())
}

/// These tables, and those that lose every row when these are emptied. A reference that may be null
/// does not count, since a row without one would stay.
fn with_cascades(database: &Database, tables: &[&str]) -> Names {
    let tables = tables.join(",");
    let emptied = database.sql(&format!(
        "WITH RECURSIVE emptied (name) AS (
             SELECT unnest('{{{tables}}}'::name[])
             UNION
             SELECT child.relname FROM emptied
             JOIN pg_constraint ON confrelid = to_regclass('ems.' || name) AND confdeltype = 'c'
             JOIN pg_class child ON child.oid = conrelid
             WHERE NOT EXISTS (
                 SELECT FROM pg_attribute
                 WHERE attrelid = conrelid AND attnum = ANY (conkey) AND NOT attnotnull)
         )
         SELECT name FROM emptied"
    ));
    names(emptied.lines())
}

fn omitted_names(omissions: &[Omission]) -> Names {
    names(omissions.iter().map(|omission| omission.name))
}

fn names(names: impl IntoIterator<Item = impl ToString>) -> Names {
    names.into_iter().map(|name| name.to_string()).collect()
}
