//! What goes wrong with a real cluster: a slow disk, a full one, and a failover.

use std::path::Path;
use std::time::Duration;

use rustix::process::Signal;

use super::{Postgres, psql};
use crate::{Program, wait_until};

impl Postgres {
    /// A cluster whose disk [`set_flush_time`](Self::set_flush_time) can slow down.
    pub fn with_slow_disk() -> Self {
        let mut postgres = Self::unstarted(&["wal_sync_method=fdatasync"]);

        let library = postgres.folder.join("slow_disk.so");
        Program::new("cc")
            .args(["-shared", "-fPIC", "-Wall", "-Werror", "-x", "c", "-", "-o"])
            .arg(&library)
            .stdin(include_str!("slow_disk.c"))
            .ok();
        postgres.environment = vec![
            ("LD_PRELOAD", library),
            ("SLOW_DISK", postgres.data().join("flush_time")),
        ];

        postgres.init();
        postgres.resume();
        postgres
    }

    pub fn set_flush_time(&self, time: Duration) {
        self.install("flush_time", &time.as_millis().to_string());
    }

    /// Runs SQL that is about the whole cluster.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        let output = psql(&self.url_of("postgres"), statements).ok();
        output.stdout.trim_end().to_owned()
    }

    /// Changes a setting for the open sessions too, and waits until it holds.
    #[track_caller]
    pub fn set(&self, setting: &str, value: &str) {
        self.sql(&format!(
            "ALTER SYSTEM SET {setting} = '{value}'; SELECT pg_reload_conf()"
        ));
        wait_until(setting, || self.sql(&format!("SHOW {setting}")) == value);
    }

    /// A copy that is a standby, and gets no changes until it [follows](Self::follow) this one.
    /// This one is stopped for a moment.
    pub fn standby(&mut self) -> Self {
        let mut standby = Self::unstarted(&[]);

        self.stop(Signal::INT);
        Program::new("cp")
            .arg("-a")
            .args([self.data(), standby.data()])
            .ok();
        self.resume();

        standby.resume_as_standby();
        standby
    }

    pub fn resume_as_standby(&mut self) {
        self.install("standby.signal", "");
        self.resume();
    }

    pub fn follow(&self, host: &Path) {
        self.set(
            "primary_conninfo",
            &format!("host={} user=test", host.display()),
        );
    }

    /// From now on, each commit waits for the standby that follows it.
    pub fn wait_for_standby(&self) {
        self.set("synchronous_standby_names", "*");

        let state = "SELECT sync_state FROM pg_stat_replication";
        wait_until("the standby", || self.sql(state) == "sync");
    }

    pub fn promote(&self) {
        self.set("synchronous_standby_names", "");
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }
}
