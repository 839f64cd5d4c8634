//! PostgreSQL over TLS.

use ems_testkit::{Authority, Postgres, Server, Site, free_port, wait_until};

#[test]
fn sslmode_and_sslrootcert_mean_what_they_do_in_libpq() {
    let (port, authority) = (free_port(), Authority::generate());
    let mut postgres = Postgres::start(&[
        "fsync=off",
        "listen_addresses=127.0.0.1",
        &format!("port={port}"),
    ]);
    let site = Site::on(postgres.database(), "");
    site.database.sql("ALTER ROLE test PASSWORD 'p@ss/word'");
    site.write("right.crt", authority.pem());
    site.write("wrong.crt", Authority::generate().pem());
    let url = |host: &str, options: &str| {
        format!(
            "postgres://test:p%40ss%2Fword@{host}:{port}/{}?hostaddr=127.0.0.1&{options}",
            site.database.name
        )
    };
    // libpq itself says what is right.
    let agrees = |host: &str, options: &str, connects: bool| {
        let psql = Postgres::program("psql").args(["-Xw", "-c", "SELECT 1", &url(host, options)]);
        assert_eq!(
            psql.env("HOME", site.path(""))
                .in_folder(&site.path(""))
                .run()
                .code
                == Some(0),
            connects,
            "psql: {host} {options}"
        );
        let ours = site
            .ctl("db status --database-url")
            .arg(url(host, options))
            .env("HOME", site.path(""))
            .run();
        assert_eq!(ours.code == Some(0), connects, "{host} {options}: {ours:?}");
        assert!(!ours.both().contains("p@ss") && !ours.both().contains("p%40ss"));
    };
    agrees("db.test", "", true);
    agrees("db.test", "sslmode=require", false);

    let install = |postgres: &mut Postgres, (certificate, key): &(String, String)| {
        postgres.install("server.crt", certificate);
        postgres.install("server.key", key);
        postgres.install(
            "pg_hba.conf",
            "local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256",
        );
        postgres.restart_with(&["ssl=on"]);
    };
    install(&mut postgres, &authority.issue("db.test"));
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
        agrees(host, options, connects);
    }
    let with_system = |options: &str| {
        site.ctl("db status --database-url")
            .arg(url("db.test", options))
            .env("SSL_CERT_FILE", "right.crt")
    };
    with_system("sslrootcert=system").ok();
    with_system("sslrootcert=system&sslmode=require").exits(1, "verify-full");

    let own_root = Authority::self_signed("db.test");
    install(&mut postgres, &own_root);
    std::fs::create_dir(site.path(".postgresql")).unwrap();
    site.write(".postgresql/root.crt", own_root.0);
    agrees("db.test", "sslmode=verify-full", true);
    agrees("other.test", "sslmode=verify-full", false);

    let server = Server::start(
        site.program("ems-server")
            .env("EMS_DATABASE_URL", url("db.test", "sslmode=verify-full"))
            .env("HOME", site.path("")),
    );
    let listening = "SELECT count(*) FROM pg_stat_activity JOIN pg_stat_ssl USING (pid) WHERE ssl AND query LIKE 'LISTEN%'";
    wait_until("the listener", || site.database.sql(listening) == "1");
    server.user("ana", &["staff"]).get("/users/me").is(200);
    wait_until("a notification", || {
        let metrics = server.master().get("/_ems/metrics").text;
        metrics.contains("ems_notifications_total")
            && !metrics.contains("ems_notifications_total 0")
    });
    assert!(!server.stop().both().contains("word"));
}

#[test]
fn nothing_hangs_on_a_database_that_never_answers() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!(
        "postgres://ana:hunter2@{}/shop?connect_timeout=1",
        silent.local_addr().unwrap()
    );
    let site = Site::new("");
    assert!(
        !site
            .ctl("user list --database-url")
            .arg(url)
            .exits(1, "no answer within 1 s")
            .both()
            .contains("hunter2")
    );
}
