//! Both forms of a connection string, and the variables that do not count.

use ems_testkit::{Program, Site, built, scratch};

use super::{Cluster, PASSWORD};

const WITH_PASSWORD: [(&str, &str); 1] = [("PGPASSWORD", PASSWORD)];
const ON_SOCKET: &str = "host=$SOCKET port=$PORT dbname=$DB user=bob";
const ON_TCP: &str = "host=127.0.0.1 port=$PORT dbname=$DB user=bob";

#[test]
fn a_url_leads_where_it_leads_psql() {
    let cluster = Cluster::start();

    for url in [
        "postgresql://bob@127.0.0.1:$PORT/$DB",
        "postgres://bob:@localhost:$PORT/$DB?",
        "postgres://ana%20lee%40corp@127.0.0.%31:$PORT/$DB?%6Fptions=-c%20work_mem%3D5MB&",
        "postgres://bob@127.0.0.1:$PORT/$DB?host=$SOCKET",
        "postgres://bob@127.0.0.1:1/$DB?port=$PORT",
        "postgres://nobody@127.0.0.1:$PORT/nothing?user=bob&dbname=$DB",
        "postgres://127.0.0.1:$PORT/$DB?user=ana%20lee@corp",
        "postgres://bob@127.0.0.1:$PORT/$DB?application_name=a@b+c",
        "postgres://bob@:$PORT/$DB?host=$SOCKET",
        "postgres://bob@:$PORT?hostaddr=127.0.0.1&dbname=$DB",
        "postgres://bob@[::ffff:127.0.0.1]:$PORT/$DB",
        "postgres://bob@a.invalid:1,b.invalid:$PORT/$DB?host=$NOWHERE,127.0.0.1",
        "postgres://bob@%2Fnowhere,127.0.0.1:$PORT/$DB",
        "postgres://bob@/$DB?host=$SOCKET,127.0.0.1&port=$PORT&sslmode=require",
        "postgres://bob@/$DB?host=127.0.0.1&host=$SOCKET&port=1&port=$PORT",
        "postgres://bob@127.0.0.1:$PORT/$DB?hostaddr=&options=&sslcert=&sslrootcert=",
    ] {
        cluster.assert_same_place(url, &WITH_PASSWORD);
    }
}

#[test]
fn a_list_of_keywords_leads_where_it_leads_psql() {
    let cluster = Cluster::start();

    for rest in [
        "",
        r"user='ana lee@corp' password='p@ss: \'w\\rd'",
        r"user=ana\ lee@corp password=p@ss:\ 'w\\rd",
        "\n\tuser = bob\r\napplication_name =\t'a b'options='-c work_mem=6MB' ",
        "application_name=a=b'c options=''",
        r"application_name=last\",
        "host=$SOCKET",
        "host=$NOWHERE,127.0.0.1 port=,$PORT",
        "host=$NOWHERE,db.invalid hostaddr=,127.0.0.1",
        "host='' hostaddr=127.0.0.1 port=' $PORT '",
        "connect_timeout=0 connect_timeout=-1",
        "keepalives=1 keepalives_idle=30 keepalives_interval=5 keepalives_count=3",
        "tcp_user_timeout=9000 target_session_attrs=primary",
        "gssencmode=disable client_encoding=LATIN1 sslsni=1 sslcompression=0 replication=0",
        "krbsrvname=postgres sslpassword=unused target_session_attrs=read-write",
    ] {
        cluster.assert_same_place(&format!("{ON_TCP} {rest}"), &WITH_PASSWORD);
    }
}

#[test]
fn what_psql_refuses_is_refused_by_name() {
    let cluster = Cluster::start();

    for (rest, says) in [
        ("pgbouncer=true", "pgbouncer is not a parameter"),
        ("port=$PORT,$PORT", "port must have one entry"),
        (
            "hostaddr=127.0.0.1,127.0.0.1",
            "hostaddr must have one entry",
        ),
        ("keepalives_idle=soon", "keepalives_idle must be"),
        ("application_name='open", "closing quote"),
    ] {
        cluster.assert_both_fail(&format!("{ON_TCP} {rest}"), &WITH_PASSWORD, says);
    }
}

#[test]
fn requirepeer_checks_the_account_of_the_server() {
    let cluster = Cluster::start();
    let listing = Program::new("ls").arg("-ld").arg(cluster.postgres.data());
    let listing = listing.ok().stdout;
    let owner = listing.split_whitespace().nth(2).unwrap();

    cluster.assert_same_place(&format!("{ON_SOCKET} requirepeer={owner}"), &[]);
    cluster.assert_both_fail(&format!("{ON_SOCKET} requirepeer=eve"), &[], "requirepeer");
    cluster.assert_both_fail(ON_SOCKET, &[("PGREQUIREPEER", "eve")], "requirepeer");
}

/// psql has this only from version 16.
#[test]
fn require_auth_limits_what_the_server_may_ask_for() {
    let mut cluster = Cluster::start();
    let rules = "local all all trust\n\
                 host all bob 127.0.0.1/32 scram-sha-256\n\
                 host all all 127.0.0.1/32 password";
    cluster.postgres.install("pg_hba.conf", rules);
    cluster.postgres.restart_with(&[]);
    let in_clear = &format!("{ON_TCP} user='ana lee@corp'");

    for (start, methods, refused) in [
        (ON_TCP, "scram-sha-256", None),
        (ON_TCP, "!password,!md5,!none,!oauth", None),
        (ON_TCP, "md5,oauth", Some("scram-sha-256")),
        (ON_TCP, "!scram-sha-256", Some("scram-sha-256")),
        (in_clear, "md5,password", None),
        (in_clear, "scram-sha-256", Some("password")),
        (ON_SOCKET, "none", None),
        (ON_SOCKET, "scram-sha-256", Some("none")),
        (ON_SOCKET, "!none", Some("none")),
    ] {
        let by_parameter = format!("{start} require_auth={methods}");
        let by_variable = [WITH_PASSWORD[0], ("PGREQUIREAUTH", methods)];

        for outcome in [
            cluster.place_of_ems(&by_parameter, &WITH_PASSWORD),
            cluster.place_of_ems(start, &by_variable),
        ] {
            let Some(method) = refused else {
                outcome.expect(&by_parameter);
                continue;
            };

            let says =
                format!("require_auth does not allow the server's method, which is {method}");
            let failure = outcome.expect_err(&by_parameter);
            assert!(failure.stderr.contains(&says), "{failure:?}");
        }
    }
}

#[test]
fn no_variable_moves_an_installation() {
    let cluster = Cluster::start();
    let database = &cluster.site.database;
    database.sql(&cluster.fill("CREATE ROLE $DB LOGIN SUPERUSER"));
    let stray = [
        ("PGHOST", "/nowhere"),
        ("PGHOSTADDR", "127.0.0.1"),
        ("PGDATABASE", "postgres"),
        ("PGSERVICE", "other"),
        ("PGOPTIONS", "-c work_mem=7MB"),
        ("PGTARGETSESSIONATTRS", "standby"),
    ];
    let without_database = "host=$SOCKET port=$PORT user=$DB";

    let place = cluster.place_of_ems(without_database, &stray).unwrap();
    assert_eq!(place, cluster.place_of_psql(without_database, &[]).unwrap());

    let port = cluster.port.to_string();
    let stray = [("PGPORT", port.as_str()), ("PGUSER", "bob")];
    for incomplete in [
        "host=$SOCKET dbname=$DB user=bob",
        "host=$SOCKET port=$PORT dbname=$DB",
    ] {
        cluster.place_of_psql(incomplete, &stray).unwrap();
        cluster.place_of_ems(incomplete, &stray).unwrap_err();
    }
}

#[test]
fn both_programs_warn_of_a_protection_that_they_cannot_give() {
    let site = Site::new("");

    for program in [
        site.ctl("db status"),
        site.program("ems-server").arg("--check"),
    ] {
        let finished = program.env("PGSSLCRL", "revoked.crl").ok();

        assert_eq!(finished.stderr.matches("PGSSLCRL is ignored").count(), 1);
    }
}

#[test]
fn the_private_cluster_ignores_every_variable() {
    let folder = scratch();
    let mut emsctl = Program::new(built("emsctl"))
        .args(["group", "add", "staff", "--data-dir"])
        .arg(folder.path().join("data"));

    for (name, value) in [
        ("PGHOST", "/nowhere"),
        ("PGPORT", "1"),
        ("PGUSER", "nobody"),
        ("PGSSLMODE", "wrong"),
        ("PGCHANNELBINDING", "require"),
        ("PGREQUIREAUTH", "md5"),
        ("PGREQUIREPEER", "eve"),
        ("PGPASSFILE", "/"),
        ("PGSSLCRL", "revoked.crl"),
    ] {
        emsctl = emsctl.env(name, value);
    }

    assert!(!emsctl.ok().stderr.contains("ignored"));
}
