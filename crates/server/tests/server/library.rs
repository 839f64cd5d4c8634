//! The example programs, which use the library as any other would.

use ems_testkit::{Server, Site, code_block, repository};
use serde_json::json;

#[test]
fn a_handler_makes_its_own_checks() {
    let read = |name: &str| {
        std::fs::read_to_string(repository("crates/server/examples").join(name)).unwrap()
    };
    assert!(
        read("administration.rs").ends_with(&code_block("docs/protect-your-service.md", "rust"))
    );
    let site = Site::new(&read("administration.toml"));
    let server = Server::start(site.program("examples/administration"));
    assert_eq!(
        server.master().get("/administration").is(200).json(),
        "administration test"
    );
    assert_eq!(
        server.get("/administration").is(401).json(),
        json!({"error": "Unauthorized request", "description": "User required"})
    );
    server
        .user("bob", &["staff"])
        .get("/administration")
        .refused(403, "Administrator required");
    server
        .user("ana", &["administrators"])
        .get("/Administration/")
        .is(200);
    server
        .master()
        .delete("/administration")
        .refused(404, "Administration.Delete");
}

#[test]
fn named_endpoints_are_under_the_rules_and_extract_as_in_actix() {
    let site = Site::new("");
    let server = Server::start(site.program("examples/notes"));
    let ana = server.user("ana", &["staff"]);
    let write = || {
        ana.with("Content-Type", "application/json")
            .put("/notes/caf%C3%A9%20100%25", json!("hello"))
    };
    write().refused(403, "Notes.Write");
    site.unconfigured("emsctl")
        .args(["group", "grant", "staff", "notes.write"])
        .ok();
    assert_eq!(
        write().is(200).json(),
        json!({"title": "café 100%", "text": "hello", "author": "ana", "groups": ["staff"]})
    );
    ana.get("/notes/caf%C3%A9%20100%25")
        .refused(403, "Notes.Read");
    assert_eq!(
        server.master().get("/notes/caf%C3%A9%20100%25").json()["text"],
        "hello"
    );

    site.configure("authorization.'Notes.Erase' = {}\nresources.notes.reply = 1");
    let refusal = site
        .program("examples/notes")
        .arg("--check")
        .exits(1, "cannot be enforced");
    assert!(refusal.stderr.contains("a part of this program"));
}
