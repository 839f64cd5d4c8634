use std::io::{Read, Write};

use ems_testkit::{Database, MASTER, Program, Signal, Site, built, in_parallel};

use crate::serve;

#[test]
fn check_needs_no_database_and_names_the_place_of_an_error() {
    let site = Site::new("[authorization]\nUnknown = {}");
    let check = || {
        site.program("ems-server").args([
            "--check",
            "--database-url",
            "postgres://ana@/none?host=/nonexistent",
        ])
    };
    check().exits(0, "warning: ");
    site.configure("\n[server]\nlisen = 1");
    check().exits(1, "site.toml:3:1: unknown setting");
    check()
        .args(["--config", "absent.toml"])
        .exits(1, "absent.toml: cannot be read");
}

#[test]
fn a_database_that_fails_stops_the_start_without_a_fallback() {
    let folder = ems_testkit::scratch();
    let url = format!(
        "postgres://ana:hunter2@/shop?host={}",
        folder.path().display()
    );
    let server = Program::new(built("ems-server")).args([
        "--listen",
        "127.0.0.1:0",
        "--database-url",
        &url,
        "--data-dir",
    ]);
    assert!(
        !server
            .arg(folder.path())
            .exits(1, "cannot connect")
            .both()
            .contains("hunter2")
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_schema_must_be_current_or_migratable() {
    let site = Site::new("");
    let server = || site.program("ems-server").args(["--listen", "127.0.0.1:0"]);
    server().arg("--no-migrate").exits(1, "emsctl db migrate");
    in_parallel(4, |number| {
        if number == 0 {
            drop(site.server())
        } else {
            drop(site.ctl("user list").ok())
        }
    });
    site.database
        .sql("INSERT INTO ems.__diesel_schema_migrations (version) VALUES ('99990101')");
    server().exits(1, "newer than this program");
    site.ctl("user list").exits(1, "newer than this program");
}

#[test]
fn an_ordinary_role_needs_only_the_schema() {
    let database = Database::empty();
    let role = &database.name;
    database.sql(&format!(
        "CREATE ROLE {role} LOGIN; CREATE SCHEMA ems AUTHORIZATION {role}"
    ));
    let url = database.url.replace("test@", &format!("{role}@"));
    let site = Site::on(Database { url, ..database }, "");
    site.server().user("ana", &["staff"]);
    assert_eq!(
        site.database
            .sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"),
        "0"
    );
}

#[test]
fn sigterm_lets_a_request_in_progress_finish() {
    let (_site, mut server) = serve("");
    let (mut stream, body) = (server.connect(), r#"{"name":"late"}"#);
    let head = format!(
        "X-Embarcadero-Master-Secret: {MASTER}\r\nExpect: 100-continue\r\nContent-Length: {}",
        body.len()
    );
    write!(stream, "POST /groups HTTP/1.1\r\nHost: x\r\n{head}\r\n\r\n").unwrap();
    stream.read_exact(&mut [0; 25]).unwrap();
    server.process.signal(Signal::TERM);
    server.wait_for_log("stopping");
    stream.write_all(body.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 201"), "{reply}");
    assert_eq!(server.process.wait().code, Some(0));
}
