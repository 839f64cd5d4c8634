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

fn listed_users(html: &str) -> impl Iterator<Item = String> {
    let rows = html.split("user?id=").skip(1);
    rows.map(|row| between(row, "<bdi>", "<").to_owned())
}

fn next_page(html: &str) -> Option<String> {
    let (up_to_link, _) = html.split_once("\" rel=\"next\"")?;
    let link = up_to_link.rsplit("/_console/").next().unwrap();
    Some(link.replace("&amp;", "&"))
}

#[test]
fn paging_shows_each_user_once() {
    let site = opened("");
    let names: Vec<_> = (0..120)
        .map(|number| format!("{}{number:03}", ["u", "U"][number % 2]))
        .collect();
    site.ctl("user import -")
        .stdin(format!("username\n{}", names.join("\n")))
        .ok();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let mut shown = Vec::new();
    let mut next = Some("users?q=u".to_owned());
    while let Some(page) = next {
        let html = browser.get(&page).is(200).text;
        shown.extend(listed_users(&html));
        next = next_page(&html);
    }

    assert_eq!(shown, names);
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
