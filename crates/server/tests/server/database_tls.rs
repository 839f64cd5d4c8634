//! PostgreSQL over TLS.

use std::net::TcpListener;

use ems_testkit::{Authority, Postgres, Program, Server, Site, free_port, wait_until};

/// A site on a PostgreSQL of its own, which listens on TCP.
struct Cluster {
    site: Site,
    postgres: Postgres,
    port: u16,
}

impl Cluster {
    fn start() -> Self {
        let port = free_port();
        let postgres = Postgres::start(&[
            "fsync=off",
            "listen_addresses=127.0.0.1",
            &format!("port={port}"),
        ]);

        let site = Site::on(postgres.database(), "");
        site.database.sql("ALTER ROLE test PASSWORD 'p@ss/word'");
        Self {
            site,
            postgres,
            port,
        }
    }

    fn require_tls(&mut self, certificate: &str, key: &str) {
        self.postgres.install("server.crt", certificate);
        self.postgres.install("server.key", key);
        self.postgres.install(
            "pg_hba.conf",
            "local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256",
        );
        self.postgres.restart_with(&["ssl=on"]);
    }

    /// `host` is only the name to verify. The connection always goes to loopback.
    fn url(&self, host: &str, options: &str) -> String {
        let port = self.port;
        let name = &self.site.database.name;
        format!("postgres://test:p%40ss%2Fword@{host}:{port}/{name}?hostaddr=127.0.0.1&{options}")
    }

    fn db_status(&self, host: &str, options: &str) -> Program {
        self.site
            .ctl("db status --database-url")
            .arg(self.url(host, options))
    }

    /// libpq itself says what is right, so psql must agree with emsctl.
    #[track_caller]
    fn assert_connects(&self, host: &str, options: &str, connects: bool) {
        let home = self.site.path("");

        let psql = Postgres::program("psql")
            .args(["-Xw", "-c", "SELECT 1", &self.url(host, options)])
            .env("HOME", &home)
            .in_folder(&home)
            .run();
        assert_eq!(psql.code == Some(0), connects, "psql: {host} {options}");

        let ours = self.db_status(host, options).env("HOME", &home).run();
        assert_eq!(ours.code == Some(0), connects, "{host} {options}: {ours:?}");
        assert!(!ours.both().contains("p@ss"));
        assert!(!ours.both().contains("p%40ss"));
    }
}

/// One test for all the steps, since a PostgreSQL is slow to start.
#[test]
fn sslmode_and_sslrootcert_mean_what_they_do_in_libpq() {
    let mut cluster = Cluster::start();
    let authority = Authority::generate();
    cluster.site.write("right.crt", authority.pem());
    cluster.site.write("wrong.crt", Authority::generate().pem());

    cluster.assert_connects("db.test", "", true);
    cluster.assert_connects("db.test", "sslmode=require", false);

    let (certificate, key) = authority.issue("db.test");
    cluster.require_tls(&certificate, &key);
    each_mode_checks_what_libpq_checks(&cluster);
    the_systems_roots_need_verify_full(&cluster);

    let (certificate, key) = Authority::self_signed("db.test");
    cluster.require_tls(&certificate, &key);
    std::fs::create_dir(cluster.site.path(".postgresql")).unwrap();
    cluster.site.write(".postgresql/root.crt", certificate);
    cluster.assert_connects("db.test", "sslmode=verify-full", true);
    cluster.assert_connects("other.test", "sslmode=verify-full", false);
    a_server_is_notified_over_tls(&cluster);
}

fn each_mode_checks_what_libpq_checks(cluster: &Cluster) {
    for (host, options, connects) in [
        ("db.test", "sslmode=disable", false),
        ("db.test", "sslmode=allow", true),
        ("db.test", "", true),
        ("other.test", "sslmode=require", true),
        ("db.test", "sslmode=require&sslrootcert=wrong.crt", false),
        ("db.test", "sslmode=verify-ca", false),
        ("db.test", "sslmode=verify-ca&sslrootcert=wrong.crt", false),
        ("db.test", "sslmode=verify-ca&sslrootcert=absent.crt", false),
        (
            "other.test",
            "sslmode=verify-ca&sslrootcert=right.crt",
            true,
        ),
        (
            "other.test",
            "sslmode=verify-full&sslrootcert=right.crt",
            false,
        ),
        ("db.test", "sslrootcert=right.crt&sslmode=verify-full", true),
        ("db.test", "sslmode=verify-most", false),
    ] {
        cluster.assert_connects(host, options, connects);
    }
}

fn the_systems_roots_need_verify_full(cluster: &Cluster) {
    let db_status = |options: &str| {
        cluster
            .db_status("db.test", options)
            .env("SSL_CERT_FILE", "right.crt")
    };

    db_status("sslrootcert=system").ok();
    db_status("sslrootcert=system&sslmode=require").exits(1, "verify-full");
}

fn a_server_is_notified_over_tls(cluster: &Cluster) {
    let site = &cluster.site;
    let url = cluster.url("db.test", "sslmode=verify-full");
    let program = site
        .program("ems-server")
        .env("EMS_DATABASE_URL", url)
        .env("HOME", site.path(""));

    let server = Server::start(program);
    let listening = "SELECT count(*) FROM pg_stat_activity JOIN pg_stat_ssl USING (pid)
                     WHERE ssl AND query LIKE 'LISTEN%'";
    wait_until("the listener", || site.database.sql(listening) == "1");

    server.user("ana", &["staff"]).get("/users/me").is(200);
    wait_until("a notification", || {
        let metrics = server.master().get("/_ems/metrics").text;
        metrics.contains("ems_notifications_total")
            && !metrics.contains("ems_notifications_total 0")
    });

    // The password ends in this, whether it is percent-encoded or not.
    assert!(!server.stop().both().contains("word"));
}

#[test]
fn nothing_hangs_on_a_database_that_never_answers() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let url = format!("postgres://ana:hunter2@{address}/shop?connect_timeout=1");
    let site = Site::new("");

    let failure = site
        .ctl("user list --database-url")
        .arg(url)
        .exits(1, "no answer within 1 s");

    assert!(!failure.both().contains("hunter2"));
}
