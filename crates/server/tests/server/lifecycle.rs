//! Checking, starting and stopping the server.

use ems_testkit::{
    Database, MASTER, Program, RawRequest, Signal, Site, built, in_parallel, scratch,
};

use crate::serve;

fn check_without_database(site: &Site) -> Program {
    let nowhere = "postgres://ana@/none?host=/nonexistent";
    site.program("ems-server")
        .args(["--check", "--database-url", nowhere])
}

#[test]
fn check_needs_no_database() {
    let site = Site::new("[authorization]\nUnknown = {}");

    check_without_database(&site).exits(0, "warning: ");
}

#[test]
fn check_names_the_place_of_an_error() {
    let site = Site::new("\n[server]\nlisen = 1");

    check_without_database(&site).exits(1, "site.toml:3:1: unknown setting");
    check_without_database(&site)
        .args(["--config", "absent.toml"])
        .exits(1, "absent.toml: cannot be read");
}

#[test]
fn a_database_that_fails_stops_the_start_without_a_fallback() {
    let folder = scratch();
    let url = format!(
        "postgres://ana:hunter2@/shop?host={}",
        folder.path().display()
    );
    let server = Program::new(built("ems-server"))
        .args(["--listen", "127.0.0.1:0"])
        .args(["--database-url", &url])
        .arg("--data-dir")
        .arg(folder.path());

    let failure = server.exits(1, "cannot connect");

    assert!(!failure.both().contains("hunter2"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_schema_must_be_current_or_migratable() {
    let site = Site::new("");
    let server = || site.program("ems-server").args(["--listen", "127.0.0.1:0"]);
    server().arg("--no-migrate").exits(1, "emsctl db migrate");

    // All four find the database empty at about the same time.
    in_parallel(4, |number| {
        if number == 0 {
            site.server();
        } else {
            site.ctl("user list").ok();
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

    let public_tables = "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'";
    assert_eq!(site.database.sql(public_tables), "0");
}

#[test]
fn sigterm_lets_a_request_in_progress_finish() {
    let (_site, mut server) = serve("");
    let body = r#"{"name":"late"}"#;
    let mut request = RawRequest::new("POST /groups")
        .header("X-Embarcadero-Master-Secret", MASTER)
        .header("Expect", "100-continue")
        .header("Content-Length", body.len())
        .send(&server.address);
    assert_eq!(request.read_head(), "http/1.1 100 continue\n");

    server.process.signal(Signal::TERM);
    server.wait_for_log("stopping");
    request.write(body);

    let reply = request.read_rest();
    assert!(reply.starts_with("HTTP/1.1 201"), "{reply}");
    assert_eq!(server.process.wait().code, Some(0));
}
