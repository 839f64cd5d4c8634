//! What the console's pages show.

use ems_testkit::PASSWORD;
use serde_json::json;

use super::{Browser, between, opened};
use crate::query;

#[test]
fn users_text_stays_text_on_every_page() {
    const TAG: &str = "\"'><img src=x onerror=alert(1)>";
    let site = opened("");
    let server = site.server();
    let master = server.master();

    let user = json!({"username": TAG, "password": PASSWORD, TAG: format!("</textarea>{TAG}")});
    let added = master.post("/users", user).is(201).json();
    let id = added["_id"].as_str().unwrap();
    let group = json!({"groupname": TAG, "users": [id]});
    master.post("/groups", group).is(201);
    site.program("emsctl")
        .args(["group", "grant", TAG, "Reports"])
        .ok();

    let browser = Browser::logged_in(&server, "root");
    let parameters = ["q", "name", "group", "as", "path"];
    let everywhere = query(&parameters.map(|parameter| (parameter, TAG)));
    for page in [
        "users", "user", "groups", "group", "access", "cell", "audit",
    ] {
        let link = format!("{page}?id={id}&key=Reports&{everywhere}");
        let reply = browser.get(&link).is(200);

        let html = &reply.text;
        assert!(html.contains("&lt;img src=x"), "{page}: {html}");
        assert!(!html.contains("<img src=x"), "{page}: {html}");
        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'"));
    }
}

#[test]
fn the_trail_shows_no_other_tenants_entries() {
    let site = opened("tenants.enabled = true");
    site.ctl("tenant add zeta").ok();
    site.add_user("ana");
    site.add_user("ana --tenant zeta");
    site.ctl("--tenant zeta user rename ana zetas-own").ok();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let hers = browser.get("audit?user=ana").is(200).text;

    let table = between(&hers, "<table", "</table>");
    assert_eq!(table.matches("user.add").count(), 1);
    assert!(!browser.get("audit").text.contains("zetas-own"));
}

/// The names that the field suggests.
fn suggestions(html: &str, field: &str) -> Vec<String> {
    let input = between(html, &format!("<input name=\"{field}\""), ">");
    let id = between(input, "list=\"", "\"");
    let list = between(html, &format!("<datalist id=\"{id}\">"), "</datalist>");

    let options = list.split("value=\"").skip(1);
    options
        .map(|option| between(option, "", "\"").to_owned())
        .collect()
}

#[test]
fn each_field_for_a_user_or_a_group_suggests_the_names_of_this_tenant() {
    let site = opened("tenants.enabled = true");
    site.ctl("tenant add zeta").ok();
    site.add_user("stranger --tenant zeta");
    site.ctl("group add strangers --tenant zeta").ok();
    site.ctl("group add Sales").ok();
    let ana = site.ctl("user add Ana --no-password --json").ok().json();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let her_page = format!("user?id={}", ana["_id"].as_str().unwrap());
    for (page, field) in [
        ("group?name=sales", "user"),
        ("tokens", "user"),
        ("audit", "user"),
        ("access", "as"),
    ] {
        let html = browser.get(page).is(200).text;
        assert_eq!(suggestions(&html, field), ["Ana", "root"], "{page}");
    }
    for page in [her_page.as_str(), "audit", "access"] {
        let html = browser.get(page).is(200).text;
        assert_eq!(suggestions(&html, "group"), ["admin", "Sales"], "{page}");
    }
}

#[test]
fn among_many_users_the_suggestions_start_at_what_was_typed() {
    let site = opened("");
    let names: Vec<_> = (0..700).map(|number| format!("u{number:03}")).collect();
    site.ctl("user import -")
        .stdin(format!("username\n{}", names.join("\n")))
        .ok();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let at_first = browser.get("group?name=admin").text;
    let refused = browser.post("group?name=admin", &[("do", "add"), ("user", "U69")]);

    assert_eq!(suggestions(&at_first, "user").len(), 500);
    assert_eq!(suggestions(&refused.is(404).text, "user"), names[690..]);
}

#[test]
fn the_trail_shows_sentences() {
    let site = opened("");
    site.add_user("ana");
    site.ctl("group add-user admin ana").ok();
    let server = site.server();

    let trail = Browser::logged_in(&server, "root").get("audit").text;

    assert!(trail.contains("<bdi>added ana to admin</bdi>"), "{trail}");
}

#[test]
fn sessions_show_their_kind_and_how_they_logged_in() {
    let site = opened("");
    let server = site.server();
    let root = server.login("root");
    let browser = Browser::logged_in(&server, "root");

    let page = browser.get(&format!("user?id={}", root.id)).text;

    for kind in ["API", "console"] {
        let cells = between(&page, &format!("Kind </span>{kind}</td>"), "</td>");
        assert!(cells.ends_with("Login </span>password"), "{page}");
    }
}

#[test]
fn your_own_page_does_not_offer_what_would_lock_you_out() {
    let site = opened("");
    site.add_user("ana");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let page_of = |name| {
        let id = server.login(name).id;
        browser.get(&format!("user?id={id}")).text
    };

    for offer in [">Disable<", "Delete this user"] {
        assert!(page_of("ana").contains(offer));
        assert!(!page_of("root").contains(offer));
    }
}

#[test]
fn a_browser_keeps_the_style_and_no_page() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    for (page, caching) in [("console.css", "max-age=300"), ("users", "no-store")] {
        assert_eq!(browser.get(page).header("cache-control"), Some(caching));
    }
}

#[test]
fn long_names_do_not_push_the_group_out_of_a_sentence() {
    let site = opened("");
    let names: Vec<_> = (0..10).map(|n| format!("{n}{}", "x".repeat(250))).collect();
    site.ctl("user import -")
        .stdin(format!("username\n{}", names.join("\n")))
        .ok();
    site.ctl("group add-user admin").args(&names).ok();
    let server = site.server();

    let trail = Browser::logged_in(&server, "root").get("audit").text;

    assert!(trail.contains("xxx to admin</bdi>"));
}

#[test]
fn a_mistyped_name_on_the_page_of_tokens_can_be_corrected() {
    let site = opened("");
    let server = site.server();

    let page = Browser::logged_in(&server, "root").get("tokens?user=roto");

    assert!(page.text.contains("There is no user"), "{}", page.text);
    assert_eq!(suggestions(&page.text, "user"), ["root"]);
}
