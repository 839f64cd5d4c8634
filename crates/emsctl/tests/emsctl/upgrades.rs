//! What earlier releases stored must open. `scripts/make-fixture` adds the files for a new schema,
//! and none is ever edited or removed.

use std::path::{Path, PathBuf};

use ems_testkit::{Phone, Server, Site, repository, wait_until};
use serde_json::json;

const TOKEN: &str = "00000000000000000000000000000001";

const FIRST_WITH_API_TOKEN: &str = "2026-12-24-000008";
const FIRST_WITH_SITE_COOKIE: &str = "2026-12-25-000009";
const FIRST_WITH_SECOND_FACTOR: &str = "2026-12-25-000011";
const FIRST_WITH_SOURCE: &str = "2026-12-25-000012";

const WIKI: &str = "sites.Wiki.url = 'http://wiki.localhost'";
const KEY: &str = "keys.encryption_key = 'the key of the fixtures'";

fn files_in(folder: &str) -> Vec<PathBuf> {
    let entries = repository(folder).read_dir().unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

fn fixtures(extension: &str) -> Vec<PathBuf> {
    let mut fixtures = files_in("crates/emsctl/tests/fixtures");
    fixtures.retain(|path| path.extension().is_some_and(|found| found == extension));

    let latest = files_in("migrations").into_iter().max().unwrap();
    let is_of_latest = |fixture: &PathBuf| fixture.file_stem() == latest.file_name();
    assert!(
        fixtures.iter().any(is_of_latest),
        "{latest:?} has no fixture; run scripts/make-fixture"
    );

    fixtures
}

fn assert_whole(site: &Site, fixture: &Path, session_status: u16) {
    let server = site.server();

    if fixture.file_name().unwrap() >= FIRST_WITH_API_TOKEN {
        let script = server.bearer(&format!("ems_{TOKEN}"));
        script.get("/users/me").is(200);
        script.get("/reports").refused(403, "--only");
    }

    if fixture.file_name().unwrap() >= FIRST_WITH_SITE_COOKIE {
        // No rule opens the site, so a user who is known gets 403.
        let browser = server.with("Cookie", &format!("ems_site={TOKEN}"));
        let status = browser.with("Host", "wiki.localhost").get("/").status;
        assert_eq!(status, if session_status == 200 { 403 } else { 401 });
    }

    assert_eq!(
        server
            .with_key("Session-Token", TOKEN)
            .get("/reports")
            .status,
        session_status
    );

    let zoe = server.session_from(server.try_login("ZOË", "the fixture's password"));
    zoe.get("/reports").is(200);
    zoe.get("/country").is(200);
    assert_eq!(zoe.get("/users/me").json()["tags"], json!([1, {"a": "b"}]));

    if fixture.file_name().unwrap() >= FIRST_WITH_SECOND_FACTOR {
        assert_factor_and_expiry(site, &server);
        site.ctl("user delete gus --yes").ok();
        site.ctl("group delete guarded --yes").ok();
    }

    if fixture.file_name().unwrap() >= FIRST_WITH_SOURCE {
        let tie = "ldap.corp, with the id 6f1c1c0e-5d0b-4b7e-9a55-0d2f6c1b7a10";
        site.ctl("user show dora").exits(0, tie);
        site.ctl("user delete dora --yes").ok();
    }

    assert_eq!(
        server.master().get("/users").column("username"),
        ["Zoë", "off", "ana", "bob", "robert"]
    );
    assert_eq!(
        server.master().get("/groups").column("name"),
        ["staff", "sales", "managers"]
    );
    server.try_login("off", "the fixture's password").is(401);

    assert_eq!(
        site.ctl("status --json").ok().json()["passwords_yet_to_move"],
        3
    );
    site.ctl("--tenant acme user show other").ok();
    site.ctl("audit --group staff --action rule")
        .exits(0, "rule.set");

    site.ctl("group revoke staff Reports").ok();
    zoe.get("/reports").is(403);
}

fn assert_factor_and_expiry(site: &Site, server: &Server) {
    let gus = site.ctl("user show gus --json").ok().json();
    let until = &gus["_meta"]["groups_until"];
    assert_eq!(*until, json!({"staff": "2999-01-01T00:00:00.000Z"}));

    let phone = Phone::new(gus["phone"].as_str().unwrap());
    for (code, status) in [
        ("", 401),
        (&phone.next_code(), 201),
        (gus["printout"].as_str().unwrap(), 201),
    ] {
        let login = json!({"username": "gus", "password": "the fixture's password", "code": code});
        server.post("/users/login", login).is(status);
    }
}

#[test]
fn the_database_of_every_schema_migrates_and_opens() {
    for fixture in fixtures("sql") {
        let site = Site::new(&format!(
            "sessions.idle_timeout = 'never'\naudit.retention = 'never'\n{WIKI}\n{KEY}"
        ));
        site.database
            .sql(&std::fs::read_to_string(&fixture).unwrap());

        site.ctl("db migrate").ok();

        site.unconfigured("emsctl")
            .args(["acl", "check", "POST", "/users/signup"])
            .exits(0, "ems.toml:2");
        assert_whole(&site, &fixture, 200);
    }
}

#[test]
fn the_backup_of_every_schema_restores() {
    for fixture in fixtures("backup") {
        let site = Site::new(&format!("audit.retention = 'never'\n{WIKI}\n{KEY}"));

        site.ctl("db restore --yes").arg(&fixture).ok();

        assert_whole(&site, &fixture, 401);
    }
}

#[test]
fn a_migration_waits_for_a_change_of_a_user_without_blocking_it() {
    let site = Site::new("");
    let released = repository("crates/emsctl/tests/fixtures/2026-12-20-000005_imports.sql");
    site.database
        .sql(&std::fs::read_to_string(released).unwrap());

    // A server of that release disables a user in these two steps.
    let first_step = site.database.hold("UPDATE ems.users SET disabled = true");
    let mut migration = site.ctl("db migrate").spawn();
    wait_until("the migration", || site.database.waiting_for_locks() == 1);
    site.database
        .sql("SET lock_timeout = '1s'; DELETE FROM ems.sessions");
    drop(first_step);

    assert_eq!(migration.wait().code, Some(0));
}
