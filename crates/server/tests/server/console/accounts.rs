//! Second factors, password links and memberships that expire, in the console.

use ems_testkit::{Enrolled, PASSWORD, Reply, Server, Site};

use super::{Browser, between, opened};
use crate::accounts::{ID, KEY, choose_password};

fn with_sign_in(toml: &str) -> (Site, Server) {
    let site = opened(&format!("{KEY}\nsignin.url = '{ID}'\n{toml}"));
    site.add_user("ana");

    let server = site.server();
    (site, server)
}

fn enrol(server: &Server, name: &str) -> Enrolled {
    ems_testkit::Browser::new(server).enrol(ID, name)
}

fn page_of(site: &Site, name: &str) -> String {
    let user = site.ctl(&format!("user show {name} --json")).ok().json();
    format!("user?id={}", user["_id"].as_str().unwrap())
}

impl Browser {
    /// Returns the prompt of the page that asks for the code.
    fn send_password(&mut self, name: &str) -> String {
        let page = self.log_in(name, PASSWORD).is(200).text;
        assert!(page.contains("name=\"code\""), "{page}");
        between(&page, "name=\"prompt\" value=\"", "\"").to_owned()
    }

    fn send_code(&mut self, prompt: &str, code: &str) -> Reply {
        let reply = self.post("login", &[("prompt", prompt), ("code", code)]);
        if let Some(set_cookie) = reply.header("set-cookie") {
            self.set_cookie = set_cookie.to_owned();
        }
        reply
    }
}

#[track_caller]
fn assert_says(reply: Reply, status: u16, text: &str) {
    let page = reply.is(status).text;
    assert!(page.contains(text), "{text:?} is not in {page}");
}

#[test]
fn a_user_with_a_factor_needs_its_code() {
    let (_site, server) = with_sign_in("");
    let root = enrol(&server, "root");

    for code in [&root.phone.next_code(), &root.recovery_codes[0]] {
        let mut browser = Browser::arrive(&server);
        let prompt = browser.send_password("root");
        assert!(!browser.is_in());

        assert_says(
            browser.send_code(&prompt, &root.phone.wrong_code()),
            401,
            &prompt,
        );
        assert!(!browser.is_in());

        browser.send_code(&prompt, code).is(303);
        assert!(browser.is_in());
    }
}

#[test]
fn a_prompt_is_no_cookie_and_works_only_on_its_own_page() {
    let (_site, server) = with_sign_in("");
    let root = enrol(&server, "root");
    let mut browser = Browser::arrive(&server);
    let of_sign_in = ems_testkit::Browser::new(&server)
        .sign_in(ID, "root")
        .field("prompt");

    assert_says(
        browser.send_code(&of_sign_in, &root.recovery_codes[0]),
        401,
        "start again",
    );

    browser.set_cookie = format!("ems_console={}", browser.send_password("root"));
    assert!(!browser.is_in());
}

#[test]
fn the_rule_still_decides_after_the_code() {
    let (site, server) = with_sign_in("");
    let ana = enrol(&server, "ana");
    let mut browser = Browser::arrive(&server);

    let prompt = browser.send_password("ana");

    assert_says(
        browser.send_code(&prompt, &ana.phone.next_code()),
        403,
        "does not admit",
    );
    let sessions = "SELECT count(*) FROM ems.sessions WHERE kind = 'console'";
    assert_eq!(site.database.sql(sessions), "0");
}

#[test]
fn one_who_must_enrol_gets_only_the_address_and_loses_an_open_session() {
    let (site, server) = with_sign_in("second_factor.required_for = ['guarded']");
    let mut browser = Browser::logged_in(&server, "root");
    assert!(browser.is_in());

    site.ctl("group add guarded").ok();
    site.ctl("group add-user guarded root").ok();

    assert!(!browser.is_in());
    assert_says(
        browser.log_in("root", PASSWORD),
        401,
        "https://id.test/_ems/login",
    );
    assert!(!browser.is_in());
}

#[test]
fn it_shows_who_has_a_factor_and_resets_one() {
    let (site, server) = with_sign_in("");
    let browser = Browser::logged_in(&server, "root");
    let ana = page_of(&site, "ana");
    assert!(!browser.get("users").text.contains("second factor"));
    assert_says(browser.get("access"), 200, "have no second factor");

    enrol(&server, "ana");
    assert_says(browser.get("users"), 200, "second factor");
    assert_says(browser.get(&ana), 200, "Recovery codes left: 10");

    browser.post(&ana, &[("do", "reset-second-factor")]).is(303);

    assert_says(browser.get(&ana), 200, "Removed the second factor");
    server.login("ana");
    site.ctl("audit --action user.reset-factor")
        .exits(0, "user root");
}

#[test]
fn a_session_gets_round_neither_its_own_code_nor_its_own_password() {
    let (site, server) = with_sign_in("");
    let root = enrol(&server, "root");
    let mut browser = Browser::arrive(&server);
    let prompt = browser.send_password("root");
    browser.send_code(&prompt, &root.phone.next_code());

    for action in ["reset-second-factor", "link"] {
        let reply = browser.post(&page_of(&site, "root"), &[("do", action)]);
        assert_says(reply, 400, "your own account");
    }
}

#[test]
fn a_link_is_shown_once_and_is_in_no_address() {
    let (site, server) = with_sign_in("");
    let browser = Browser::logged_in(&server, "root");
    let invitation = [("do", "add"), ("name", "bob"), ("password", "")];

    for (page, fields, name) in [
        (&*page_of(&site, "ana"), &[("do", "link")][..], "ana"),
        ("users", &invitation, "bob"),
    ] {
        let reply = browser.post(page, fields).is(303);
        let next = reply
            .header("location")
            .unwrap()
            .strip_prefix("/_console/")
            .unwrap();
        assert_eq!(next, page_of(&site, name));

        let shown = browser.get(next).text;
        let link = between(&shown, "id=\"secret\">", "<");
        assert!(!browser.get(next).text.contains(link));
        assert!(shown.contains("A link is open"));
        assert_eq!(shown.contains("None yet"), name == "bob");

        choose_password(
            &ems_testkit::Browser::new(&server),
            link,
            "a chosen password",
        );
        server.try_login(name, "a chosen password").is(201);
    }
}

#[test]
fn a_member_is_added_for_a_time() {
    let (site, server) = with_sign_in("");
    site.ctl("group add oncall").ok();
    let browser = Browser::logged_in(&server, "root");
    let group = "group?name=oncall";
    let add = |until| browser.post(group, &[("do", "add"), ("user", "ana"), ("until", until)]);

    assert_says(add("2001-01-01"), 400, "has passed");
    assert_says(add("<b>soon"), 400, "&lt;b&gt;soon");
    assert!(!site.ctl("group show oncall").ok().stdout.contains("ana"));

    add("2999-01-31 18:00").is(303);
    browser.get("");
    for page in [group, "users", &page_of(&site, "ana")] {
        assert_says(browser.get(page), 200, "2999-01-31 18:00 UTC");
    }

    let for_good = [("do", "join"), ("group", "oncall"), ("until", " ")];
    browser.post(&page_of(&site, "ana"), &for_good).is(303);
    assert!(!browser.get(group).text.contains("2999"));
}

#[test]
fn an_administrator_cannot_set_an_end_to_their_own_access() {
    let (_site, server) = with_sign_in("");
    let browser = Browser::logged_in(&server, "root");

    let fields = [("do", "add"), ("user", "root"), ("until", "1h")];

    assert_says(
        browser.post("group?name=admin", &fields),
        400,
        "lock you out",
    );
}
