//! Small habits of published clients and ini files.

use ems_testkit::{Site, Upstream, repository};

use super::project;
use crate::serve;

#[test]
fn a_count_may_be_written_as_a_float() {
    let (site, server) = serve("");
    for name in ["ana", "bob", "cleo"] {
        site.add_user(name);
    }

    let page = server.master().get("/users?skip=1.0&limit=1.00").is(200);

    assert_eq!(page.column("username"), ["bob"]);
    server.master().get("/users?skip=1.5").is(400);
}

#[test]
fn an_empty_unknown_key_does_not_stop_the_start() {
    let site =
        Site::with_ini("[Server.Keys]\nAppSecret=the app's own secret\nApiKey=\nAppSecret2=");
    let server = site.server();

    server.get("/country").is(401);
    let app = server.with_key("App-Secret", "the app's own secret");
    app.get("/country").is(200);
}

#[test]
fn an_unknown_key_that_may_hold_or_be_a_secret_stops_the_start() {
    for lines in [
        "ApiKey=c2VjcmV0",
        "AppSecret=\nc2VjcmV0IG9uIGEgbGluZSBvZiBpdHM=",
    ] {
        let site = Site::with_ini(&format!("[Server.Keys]\n{lines}"));

        let check = site.program("ems-server").arg("--check");
        let printed = check.exits(1, "unknown setting under [Server.Keys]").both();

        assert!(!printed.contains("c2VjcmV0"), "{printed}");
    }
}

#[test]
fn the_bare_api_resource_is_absent_as_the_manual_says() {
    let upstream = Upstream::echo();
    let site = project(&upstream, "[Server.Keys]", "");

    site.server().get("/api").is(404);

    assert!(upstream.requests().is_empty());
    let page = compatibility_page();
    let row = page.lines().find(|line| line.contains("`GET /api`"));
    assert!(row.unwrap().contains("| absent | 404"));
}

#[test]
fn the_compatibility_page_has_every_built_in_endpoint() {
    let page = compatibility_page();
    let matrix = Site::new("").ctl("acl matrix --json").ok().json();

    let mut found = 0;
    for row in matrix.as_array().unwrap() {
        let key = row["endpoint"].as_str().unwrap();
        let Some(("Users" | "Groups" | "Version" | "API", name)) = key.split_once('.') else {
            continue;
        };

        assert!(page.contains(&format!("{name}`")), "{key}");
        found += 1;
    }
    assert_eq!(found, 20);
}

fn compatibility_page() -> String {
    std::fs::read_to_string(repository("docs/reference/compatibility.md")).unwrap()
}
