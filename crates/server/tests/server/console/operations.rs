//! The console guards and warns as `emsctl` and the API do.

use ems_testkit::{PASSWORD, Reply, Server};

use super::{Browser, between, opened};

const NEW_PASSWORD: &str = "another good password";

fn page_of(server: &Server, name: &str) -> String {
    format!("user?id={}", server.login(name).id)
}

fn rename(browser: &Browser, page: &str, old: &str, new: &str) -> Reply {
    browser.post(page, &[("do", "save"), ("shown_name", old), ("name", new)])
}

fn set_password(browser: &Browser, page: &str, current: Option<&str>) -> Reply {
    let mut fields = vec![("do", "password"), ("password", NEW_PASSWORD)];
    fields.extend(current.map(|current| ("current_password", current)));
    browser.post(page, &fields)
}

#[test]
fn a_rename_warns_of_the_rules_that_list_either_name() {
    let site = opened(
        "authorization.Reports.users = ['boss']\n\
         authorization.Country.users = ['ana']",
    );
    site.add_user("ana");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let her_page = page_of(&server, "ana");

    rename(&browser, &her_page, "ana", "boss").is(303);

    let page = browser.get(&her_page).text;
    let warnings = between(&page, "notice doubtful", "</div>");
    let in_emsctl = site.ctl("user rename boss ana").ok().stderr;
    for name in ["ana", "boss"] {
        let warning = format!("admits whoever has the name \"{name}\"");
        assert!(in_emsctl.contains(&warning), "{in_emsctl}");
        assert!(warnings.contains(&warning.replace('"', "&quot;")), "{page}");
    }
}

#[test]
fn a_deletion_warns_of_the_rules_in_files_that_still_list_the_name() {
    let site = opened("authorization.Reports = { users = ['ana'], groups = ['staff'] }");
    site.ctl("group add staff").ok();
    site.add_user("ana");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    for (page, warning) in [
        (&*page_of(&server, "ana"), "admits whoever has the name"),
        ("group?name=staff", "any later group of this name"),
    ] {
        browser.post(page, &[("do", "delete")]).is(303);

        assert!(browser.get("users").text.contains(warning), "{page}");
    }
}

#[test]
fn a_deletion_reports_the_stored_rules_that_it_changed() {
    let site = opened("");
    site.ctl("group add staff").ok();
    for number in 0..21 {
        site.ctl(&format!("group grant staff Service{number:02}"))
            .ok();
    }
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let fields = [("do", "delete")];
    browser.post("group?name=staff", &fields).is(303);

    let page = browser.get("groups").text.replace("&quot;", "'");
    let change = "Service00 was {'groups':['staff']}, and is now {'public':false}";
    assert!(page.contains(change), "{page}");
    assert!(page.contains("More rules that changed: 1."), "{page}");
}

#[test]
fn the_api_does_not_show_its_client_the_warnings() {
    let site = opened("authorization.Reports.users = ['boss']");
    site.add_user("ana");
    let server = site.server();
    let path = format!("/users/{}", server.login("ana").id);

    let body = serde_json::json!({"username": "boss"});
    let renamed = server.master().put(&path, body).is(200).json();

    let keys: Vec<_> = renamed.as_object().unwrap().keys().collect();
    assert_eq!(keys, ["updated"]);
}

#[test]
fn ones_own_password_is_not_changed_without_the_current_one() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let own_page = page_of(&server, "root");

    for (current, says) in [
        (None, "needs your current password"),
        (Some(""), "needs your current password"),
        (Some("a wrong password"), "current password is wrong"),
    ] {
        let refusal = set_password(&browser, &own_page, current).is(400);
        assert!(refusal.text.contains(says), "{}", refusal.text);
    }

    server.try_login("root", NEW_PASSWORD).is(401);
    server.try_login("root", PASSWORD).is(201);
}

#[test]
fn the_current_password_changes_ones_own_and_keeps_this_session() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let other_session = server.login("root");
    let own_page = format!("user?id={}", other_session.id);

    set_password(&browser, &own_page, Some(PASSWORD)).is(303);

    assert!(browser.is_in());
    other_session.get("/users/me").is(401);
    server.try_login("root", NEW_PASSWORD).is(201);
}

#[test]
fn guesses_at_the_current_password_are_throttled() {
    let site = opened("throttle.per_name_and_address = 2");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let own_page = page_of(&server, "root");

    set_password(&browser, &own_page, Some("guess one")).is(400);
    set_password(&browser, &own_page, Some("guess two")).is(400);

    let refusal = set_password(&browser, &own_page, Some(PASSWORD)).is(429);
    assert!(refusal.header("retry-after").is_some());
}

#[test]
fn only_ones_own_page_asks_for_the_current_password() {
    let site = opened("");
    site.add_user("ana");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let asks = |name| {
        let page = browser.get(&page_of(&server, name)).is(200);
        page.text.contains("name=\"current_password\"")
    };

    assert!(asks("root"));
    assert!(!asks("ana"));
}

#[test]
fn the_current_password_is_not_needed_where_the_api_needs_none() {
    let site = opened("passwords.require_current = false");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    set_password(&browser, &page_of(&server, "root"), None).is(303);

    server.try_login("root", NEW_PASSWORD).is(201);
}

#[test]
fn a_rename_out_of_the_consoles_rule_is_refused() {
    let site = opened("");
    site.ctl(r#"acl set _Console {"users":["root"]}"#).ok();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let own_page = page_of(&server, "root");

    let refusal = rename(&browser, &own_page, "root", "other").is(400);

    assert!(refusal.text.contains("lock you out"));
    assert!(browser.is_in());
}

#[test]
fn a_rename_that_keeps_the_console_open_is_made() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    rename(&browser, &page_of(&server, "root"), "root", "other").is(303);

    assert!(browser.is_in());
    server.try_login("other", PASSWORD).is(201);
}

#[test]
fn closing_login_is_refused_in_each_front_ends_own_words() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let fields = [("do", "grant"), ("subject", "Users.LoginUser")];
    let refusal = browser.post("cell?key=Users.LoginUser&group=admin", &fields);

    let page = refusal.is(400).text;
    assert!(page.contains("would close login"), "{page}");
    assert!(!page.contains("--force"), "{page}");
    site.ctl("group grant admin Users.LoginUser")
        .exits(1, "without a session; add --force if you mean it");
}

#[test]
fn the_overview_counts_this_tenants_groups() {
    let site = opened("");
    site.ctl("group add staff").ok();
    site.ctl("tenant add acme").ok();
    site.ctl("--tenant acme group add theirs").ok();
    let server = site.server();

    let overview = Browser::logged_in(&server, "root").get("").is(200).text;

    assert!(overview.contains("<b>2</b>groups"), "{overview}");
    assert!(overview.contains("<b>1</b>user<"), "{overview}");
}
