//! Changes that are made in the console of one server, as a second server sees them.

use ems_testkit::{Login, PASSWORD, Server, Signal, Site};
use serde_json::json;

use super::{Browser, opened};

/// `root` has added `ana` and her group `staff` in the console. She is logged in at `other`.
struct Scene {
    browser: Browser,
    ana: Login,
    other: Server,
    _server: Server,
    site: Site,
}

impl Scene {
    fn new() -> Self {
        let site = opened("authorization.Country.groups = ['admin']");
        let server = site.server();
        let other = site.server();
        let browser = Browser::logged_in(&server, "root");

        browser.post("groups", &[("name", "staff")]).is(303);
        browser
            .post("users", &[("name", "ana"), ("password", PASSWORD)])
            .is(303);
        let ana = other.login("ana");
        browser
            .post("group?name=staff", &[("do", "add"), ("user", "ana")])
            .is(303);

        // Puts her session into the cache of `other`, which a change then has to reach.
        ana.get("/users/me").is(200);

        Self {
            browser,
            ana,
            other,
            _server: server,
            site,
        }
    }

    fn her_page(&self) -> String {
        format!("user?id={}", self.ana.id)
    }
}

#[test]
fn a_refused_form_keeps_what_was_typed_and_can_be_sent_again() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let too_short = [("name", "ana"), ("password", "short")];
    let refusal = browser.post("users", &too_short).is(400);
    assert!(refusal.text.contains("value=\"ana\""));

    let corrected = [("name", "ana"), ("password", PASSWORD)];
    browser.post("users", &corrected).is(303);
}

#[test]
fn granting_and_revoking_hold_on_another_server_at_once() {
    let scene = Scene::new();
    let cell = "cell?key=Reports&group=staff";

    for (action, status) in [("grant", 200), ("revoke", 403)] {
        let fields = [("do", action), ("subject", "Reports")];
        scene.browser.post(cell, &fields).is(303);

        scene.ana.get("/reports").is(status);
    }
}

#[test]
fn a_rule_from_a_file_is_read_only() {
    let scene = Scene::new();
    let cell = "cell?key=Country&group=staff";

    let page = scene.browser.get(cell).is(200).text;
    assert!(page.contains("read-only"), "{page}");
    assert!(!page.contains("value=\"grant\""), "{page}");

    let grant = [("do", "grant"), ("subject", "Country")];
    assert!(scene.browser.post(cell, &grant).status >= 400);
    scene.ana.get("/country").is(403);
}

#[test]
fn saving_a_user_keeps_a_field_that_was_set_since_the_page_was_shown() {
    let scene = Scene::new();
    let her_path = format!("/users/{}", scene.ana.id);
    let master = scene.other.master();
    master.put(&her_path, json!({"age": 34})).is(200);

    let edit = [
        ("do", "save"),
        ("shown_name", "ana"),
        ("name", "ana"),
        ("shown_fields", "{}"),
        ("fields", r#"{"city": "Porto"}"#),
    ];
    scene.browser.post(&scene.her_page(), &edit).is(303);

    let record = scene.ana.get("/users/me").json();
    assert_eq!(record["age"], json!(34));
    assert_eq!(record["city"], json!("Porto"));
}

#[test]
fn a_new_password_holds_on_another_server_at_once() {
    let scene = Scene::new();

    let fields = [("do", "password"), ("password", "another password")];
    scene.browser.post(&scene.her_page(), &fields).is(303);

    scene.ana.get("/users/me").is(401);
    scene.other.try_login("ana", "another password").is(201);
}

#[test]
fn disabling_enabling_and_deleting_hold_on_another_server_at_once_and_are_audited() {
    let scene = Scene::new();
    let her_page = scene.her_page();

    for (action, status) in [("disable", 401), ("enable", 201), ("delete", 401)] {
        scene.browser.post(&her_page, &[("do", action)]).is(303);

        scene.other.try_login("ana", PASSWORD).is(status);
    }

    let audit = scene.site.ctl("audit --action user.delete --json").ok();
    let deletion = &audit.json()[0];
    assert_eq!(deletion["actor"]["name"], "root");
    assert_eq!(deletion["subject"], "ana");
}

#[test]
fn a_revocation_warns_of_a_server_that_may_be_in_its_grace() {
    let scene = Scene::new();
    let program = scene.site.program("ems-server");
    let lost = Server::start(program.env("EMS_DATABASE_OUTAGE_GRACE", "5m"));
    lost.process.signal(Signal::STOP);

    let page = scene.her_page();
    scene.browser.post(&page, &[("do", "disable")]).is(303);

    let shown = scene.browser.get(&page).is(200).text;
    assert!(shown.contains("may be in its outage grace"), "{shown}");
    assert!(shown.contains(&lost.address), "{shown}");

    let farewell = scene.browser.post("logout", &[]).is(200).text;
    assert!(
        farewell.contains("may be in its outage grace"),
        "{farewell}"
    );
}
