//! PostgreSQL over TLS.

mod direct;

use std::net::TcpListener;

use ems_testkit::{Authority, Postgres, Program, Server, Site, wait_until};

/// A site on a PostgreSQL of its own, which listens on TCP.
struct Cluster {
    site: Site,
    postgres: Postgres,
    port: u16,
}

impl Cluster {
    fn start() -> Self {
        let (postgres, port) = Postgres::on_loopback();

        let site = Site::on(postgres.database(), "");
        site.database.sql("ALTER ROLE test PASSWORD 'p@ss/word'");
        Self {
            site,
            postgres,
            port,
        }
    }

    fn require_tls(&mut self, certificate: &str, key: &str) {
        self.postgres.install(
            "pg_hba.conf",
            "local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256",
        );
        self.offer_tls(certificate, key);
    }

    fn offer_tls(&mut self, certificate: &str, key: &str) {
        self.postgres.install("server.crt", certificate);
        self.postgres.install("server.key", key);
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
fn a_p521_certificate_is_verified_and_bound_to() {
    let mut cluster = Cluster::start();
    let authority = Authority::demanding();
    let (certificate, key) = authority.issue("db.test");
    cluster.site.write("root.crt", authority.pem());
    cluster.require_tls(&certificate, &key);

    cluster.assert_connects("db.test", "", true);
    let strictest = "sslmode=verify-full&sslrootcert=root.crt&channel_binding=require";
    cluster.assert_connects("db.test", strictest, true);

    for setting in [
        "ssl_max_protocol_version=TLSv1.2",
        "ssl_ecdh_curve=secp521r1",
        "ssl_max_protocol_version=",
    ] {
        cluster.postgres.restart_with(&[setting]);
        cluster.assert_connects("db.test", strictest, true);
    }
}

#[test]
fn each_way_to_ask_for_protection_is_honoured() {
    let mut cluster = Cluster::start();
    let requests = [
        ("ssl=true", "PGSSLMODE", "require"),
        ("requiressl=1", "PGREQUIRESSL", "1"),
        ("channel_binding=require", "PGCHANNELBINDING", "require"),
    ];

    for (option, variable, value) in requests {
        cluster.assert_connects("db.test", option, false);
        let by_variable = cluster.db_status("db.test", "").env(variable, value);
        by_variable.exits(1, "cannot connect");
    }
    cluster.assert_connects("db.test", "ssl=true&sslmode=disable", true);
    cluster.assert_connects("db.test", "sslmode=require&requiressl=0", true);

    let (certificate, key) = Authority::self_signed("db.test");
    cluster.offer_tls(&certificate, &key);
    for (option, variable, value) in requests {
        cluster.assert_connects("db.test", option, true);
        cluster.db_status("db.test", "").env(variable, value).ok();
    }
}

#[test]
fn the_limits_on_the_tls_version_are_honoured() {
    let mut cluster = Cluster::start();
    let (certificate, key) = Authority::self_signed("db.test");
    cluster.require_tls(&certificate, &key);
    let at_least_13 = "ssl_min_protocol_version=tlsv1.3";
    let at_most_12 = "ssl_max_protocol_version=TLSv1.2";

    let postgres = &mut cluster.postgres;
    postgres.restart_with(&["ssl_max_protocol_version=TLSv1.2"]);
    cluster.assert_connects("db.test", at_least_13, false);
    cluster.assert_connects("db.test", at_most_12, true);

    let postgres = &mut cluster.postgres;
    postgres.restart_with(&[
        "ssl_max_protocol_version=",
        "ssl_min_protocol_version=TLSv1.3",
    ]);
    cluster.assert_connects("db.test", at_least_13, true);
    cluster.assert_connects("db.test", at_most_12, false);
}

#[test]
fn hostaddr_alone_is_encrypted_but_has_no_name_to_verify() {
    let mut cluster = Cluster::start();
    let (certificate, key) = Authority::self_signed("127.0.0.1");
    cluster.site.write("root.crt", &certificate);
    cluster.require_tls(&certificate, &key);

    cluster.assert_connects("", "", true);
    cluster.assert_connects("", "sslrootcert=root.crt&sslmode=verify-ca", true);
    cluster.assert_connects("", "sslrootcert=root.crt&sslmode=verify-full", false);
}

#[test]
fn both_programs_warn_once_of_a_fall_back_to_plain_text() {
    let mut cluster = Cluster::start();
    let warning = "is not encrypted";

    let without_tls = cluster.db_status("db.test", "").ok();
    assert!(!without_tls.stderr.contains(warning));

    let both = include_str!("database_tls/version-1.pem");
    cluster.offer_tls(both, both);

    let status = cluster.db_status("db.test", "").ok();
    assert_eq!(status.stderr.matches(warning).count(), 1, "{status:?}");
    assert!(status.stderr.contains("X.509 v3"), "{status:?}");

    let program = cluster.site.program("ems-server");
    let server = Server::start(program.env("EMS_DATABASE_URL", cluster.url("db.test", "")));
    server.user("ana", &[]).get("/users/me").is(200);
    assert_eq!(server.stop().stderr.matches(warning).count(), 1);

    let required = cluster.db_status("db.test", "sslmode=require");
    required.exits(1, "X.509 v3");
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
