//! A transaction that a test keeps open, with its locks.

use crate::{Database, Process, wait_until};

pub struct OpenTransaction<'a> {
    database: &'a Database,
    _psql: Process,
}

const SLEEPER: &str =
    "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";

impl Database {
    /// Runs the statements, and rolls them back when the result is dropped.
    pub fn hold(&self, statements: &str) -> OpenTransaction<'_> {
        let psql = self
            .psql(&format!("BEGIN; {statements}; SELECT pg_sleep(120)"))
            .spawn();
        wait_until("the transaction", || {
            self.sql(&format!("SELECT count(*) {SLEEPER}")) == "1"
        });

        OpenTransaction {
            database: self,
            _psql: psql,
        }
    }

    /// How many statements wait for a lock just now.
    pub fn waiting_for_locks(&self) -> usize {
        let waiting = "datname = current_database() AND wait_event_type = 'Lock'";
        let query = format!("SELECT count(*) FROM pg_stat_activity WHERE {waiting}");
        self.sql(&query).parse().unwrap()
    }
}

impl Drop for OpenTransaction<'_> {
    fn drop(&mut self) {
        self.database
            .psql(&format!("SELECT pg_terminate_backend(pid) {SLEEPER}"))
            .run();
    }
}
