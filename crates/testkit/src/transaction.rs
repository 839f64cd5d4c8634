//! A transaction that a test keeps open, with its locks.

use crate::{Database, Process, wait_until};

pub struct OpenTransaction<'a> {
    database: &'a Database,
    psql: Process,
}

/// It fails unless it is cancelled.
const SLEEP: &str = "DO $$ BEGIN
    PERFORM pg_sleep(120); RAISE 'held for too long';
    EXCEPTION WHEN query_canceled THEN NULL;
END $$";

const SLEEPER: &str =
    "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";

impl Database {
    /// Runs the statements, and rolls them back when the result is dropped.
    pub fn hold(&self, statements: &str) -> OpenTransaction<'_> {
        let psql = self
            .psql(&format!("BEGIN; {statements}; {SLEEP}; COMMIT"))
            .spawn();
        wait_until("the transaction", || {
            self.sql(&format!("SELECT count(*) {SLEEPER}")) == "1"
        });

        OpenTransaction {
            database: self,
            psql,
        }
    }

    /// How many statements wait for a lock just now.
    pub fn waiting_for_locks(&self) -> usize {
        let waiting = "datname = current_database() AND wait_event_type = 'Lock'";
        let query = format!("SELECT count(*) FROM pg_stat_activity WHERE {waiting}");
        self.sql(&query).parse().unwrap()
    }
}

impl OpenTransaction<'_> {
    pub fn commit(mut self) {
        let wake = format!("SELECT pg_cancel_backend(pid) {SLEEPER}");
        self.database.sql(&wake);
        self.psql.wait();
    }
}

impl Drop for OpenTransaction<'_> {
    fn drop(&mut self) {
        self.database
            .psql(&format!("SELECT pg_terminate_backend(pid) {SLEEPER}"))
            .run();
    }
}
