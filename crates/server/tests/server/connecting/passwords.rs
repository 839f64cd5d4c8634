//! `PGPASSWORD` and the password file.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use ems_testkit::{Server, wait_until};

use super::{Cluster, PASSWORD};

const URL: &str = "postgres://bob@127.0.0.1:$PORT/$DB";
const NO_PASSWORD: &str = "the server asks for a password";
const WRONG_PASSWORD: &str = "password authentication failed";

impl Cluster {
    /// `$RIGHT` stands for the right password.
    fn write_passwords(&self, name: &str, template: &str) {
        let content = self.fill(template).replace("$RIGHT", r"p@ss\: 'w\\rd");
        self.site.write(name, content);
        self.set_mode(name, 0o600);
    }

    fn set_mode(&self, name: &str, mode: u32) {
        std::fs::set_permissions(self.site.path(name), Permissions::from_mode(mode)).unwrap();
    }
}

#[test]
fn the_first_line_that_matches_gives_the_password() {
    let cluster = Cluster::start();

    for content in [
        "127.0.0.1:$PORT:$DB:bob:$RIGHT",
        "*:*:*:*:$RIGHT\n*:*:*:*:wrong\n",
        "# *:*:*:*:wrong\r\n\r\n*:*:*:bob:$RIGHT\r\n",
        "*:*:*:b\\ob:$RIGHT:a remark",
        "localhost:*:*:*:wrong\n*:1:*:*:wrong\n*:*:x:*:wrong\n*:*:*:Bob:wrong\n*:*:*:*:$RIGHT",
        "\\*:*:*:*:wrong\n127.*:*:*:*:wrong\n *:*:*:*:wrong\n*:*:*:bob\n*:*:*:*:$RIGHT",
    ] {
        cluster.write_passwords(".pgpass", content);
        cluster.assert_same_place(URL, &[]);
    }
}

#[test]
fn a_failure_says_where_the_password_was_looked_for() {
    let cluster = Cluster::start();

    for (content, says) in [
        ("*:*:*:ana:$RIGHT", NO_PASSWORD),
        ("*:*:*:*:\n*:*:*:*:$RIGHT", NO_PASSWORD),
        ("*:*:*:*:$RIGHT ", "the password is from"),
        ("*:*:*:*:$RIGHT\r*:*:*:*:other\r", "end in CR alone"),
        ("*\0:\0*\0:\0", "save it as UTF-8"),
    ] {
        cluster.write_passwords(".pgpass", content);
        cluster.assert_both_fail(URL, &[], says);
    }
}

#[test]
fn the_sources_of_a_password_rank_as_in_libpq() {
    let cluster = Cluster::start();
    cluster.write_passwords(".pgpass", "*:*:*:*:wrong");
    cluster.write_passwords("right", "*:*:*:*:$RIGHT");
    let in_url = "postgres://bob:p%40ss:%20'w\\rd@127.0.0.1:$PORT/$DB";
    let wrong_variable = [("PGPASSWORD", "wrong"), ("PGPASSFILE", "right")];

    cluster.assert_same_place(in_url, &wrong_variable);
    cluster.assert_same_place(URL, &[("PGPASSWORD", PASSWORD)]);
    cluster.assert_same_place(URL, &[("PGPASSWORD", ""), ("PGPASSFILE", "right")]);
    cluster.assert_same_place(&format!("{URL}?password="), &wrong_variable);
    cluster.assert_same_place(&format!("{URL}?passfile=right"), &[("PGPASSFILE", "x")]);
    cluster.assert_both_fail(URL, &wrong_variable, WRONG_PASSWORD);
    cluster.assert_both_fail(URL, &[("PGPASSFILE", "absent")], NO_PASSWORD);
}

#[test]
fn each_host_has_its_own_line() {
    let mut cluster = Cluster::start();
    let rules = "local all test trust\n\
                 local all all scram-sha-256\n\
                 host all all 127.0.0.1/32 scram-sha-256";
    cluster.postgres.install("pg_hba.conf", rules);
    cluster.postgres.restart_with(&[]);

    for (hosts, line) in [
        ("host=$NOWHERE,127.0.0.1", "127.0.0.1"),
        ("host=$NOWHERE,$SOCKET", "$SOCKET"),
        ("host=db.invalid hostaddr=127.0.0.1", "db.invalid"),
        ("hostaddr=127.0.0.1", "127.0.0.1"),
    ] {
        let content = format!("localhost:*:*:*:wrong\n{line}:*:*:*:$RIGHT\n*:*:*:*:wrong");
        cluster.write_passwords(".pgpass", &content);

        cluster.assert_same_place(&format!("{hosts} port=$PORT dbname=$DB user=bob"), &[]);
    }
}

#[test]
fn a_file_that_others_can_read_is_ignored_with_a_warning() {
    let cluster = Cluster::start();
    cluster.write_passwords(".pgpass", "*:*:*:*:$RIGHT");
    cluster.set_mode(".pgpass", 0o640);

    cluster.assert_both_fail(URL, &[], "run chmod 600");
}

#[test]
fn a_running_server_picks_up_a_new_password() {
    let cluster = Cluster::start();
    let database = &cluster.site.database;
    cluster.write_passwords(".pgpass", "*:*:*:*:$RIGHT");
    let program = cluster.site.program("ems-server");
    let program = program.env("EMS_DATABASE_URL", cluster.fill(URL));
    let server = Server::start(cluster.at_home(program, &[]));

    database.sql("ALTER ROLE bob PASSWORD 'rotated'");
    cluster.write_passwords(".pgpass", "*:*:*:*:rotated");
    let now = database.sql("SELECT now()");
    wait_until("the old connections to end", || {
        let old = format!("pg_stat_activity WHERE usename = 'bob' AND backend_start < '{now}'");
        let ended = database.sql(&format!("SELECT pg_terminate_backend(pid) FROM {old}"));
        ended.is_empty()
    });

    wait_until("a new connection", || {
        server.master().get("/users").status == 200
    });
}
