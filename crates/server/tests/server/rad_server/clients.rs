//! Small habits of published clients and ini files.

use ems_testkit::{Site, Upstream};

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
    let page = std::fs::read_to_string(ems_testkit::repository("docs/compatibility.md")).unwrap();
    let row = page.lines().find(|line| line.contains("`GET /api`"));
    assert!(row.unwrap().contains("| absent | 404"));
}
