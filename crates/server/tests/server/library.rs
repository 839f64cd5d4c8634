//! The example programs, which use the library as any other would.

use ems_testkit::{Server, Site, code_block, repository};
use serde_json::json;

fn read_example(name: &str) -> String {
    std::fs::read_to_string(repository("crates/server/examples").join(name)).unwrap()
}

#[test]
fn the_manual_shows_the_example_as_it_is() {
    let shown = code_block("docs/rust-library.md", "rust");

    assert!(read_example("administration.rs").ends_with(&shown));
}

#[test]
fn a_handler_makes_its_own_checks() {
    let site = Site::new(&read_example("administration.toml"));
    let server = Server::start(site.program("examples/administration"));
    let master = server.master();

    let reply = master.get("/administration").is(200);
    assert_eq!(reply.json(), "administration test");

    let refusal = server.get("/administration").is(401);
    let expected = json!({"error": "Unauthorized request", "description": "User required"});
    assert_eq!(refusal.json(), expected);

    let bob = server.user("bob", &["staff"]);
    bob.get("/administration")
        .refused(403, "Administrator required");

    let ana = server.user("ana", &["administrators"]);
    ana.get("/Administration/").is(200);

    master
        .delete("/administration")
        .refused(404, "Administration.Delete");
}

#[test]
fn named_endpoints_are_under_the_rules_and_extract_as_in_actix() {
    let site = Site::new("");
    let server = Server::start(site.program("examples/notes"));
    let ana = server.user("ana", &["staff"]);
    let path = "/notes/caf%C3%A9%20100%25";
    let write = || {
        ana.with("Content-Type", "application/json")
            .put(path, json!("hello"))
    };
    write().refused(403, "Notes.Write");

    site.unconfigured("emsctl")
        .args(["group", "grant", "staff", "notes.write"])
        .ok();

    let note = json!({"title": "café 100%", "text": "hello", "author": "ana", "groups": ["staff"]});
    assert_eq!(write().is(200).json(), note);
    ana.get(path).refused(403, "Notes.Read");
    assert_eq!(server.master().get(path).json()["text"], "hello");
}

#[test]
fn a_configuration_that_contradicts_the_program_is_refused() {
    let site = Site::new("authorization.'Notes.Erase' = {}\nresources.notes.reply = 1");

    let check = site.program("examples/notes").arg("--check");
    let refusal = check.exits(1, "cannot be enforced");

    assert!(refusal.stderr.contains("a part of this program"));
}

#[test]
fn a_parameter_may_hold_a_slash_a_backslash_or_a_semicolon() {
    let site = Site::new("authorization.Notes.users = ['*']");
    let server = Server::start(site.program("examples/notes"));
    let ana = server.user("ana", &[]);
    let ana = ana.with("Content-Type", "application/json");

    for (path, title) in [
        ("/notes/12%2F05", "12/05"),
        ("/notes/milk;%20eggs", "milk; eggs"),
        ("/notes/a%5Cb", "a\\b"),
    ] {
        ana.put(path, json!("hello")).is(200);
        assert_eq!(ana.get(path).is(200).json()["title"], title);
    }
    ana.get("/notes/..%2Fusers").refused(400, "a dot segment");
}
