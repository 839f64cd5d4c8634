//! Forms that another site could have made a browser send.

use super::{Browser, opened};

#[test]
fn a_form_needs_its_own_sessions_token_and_our_origin() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let own_token = browser.csrf();
    let foreign_token = Browser::logged_in(&server, "root").csrf();

    let plain = &browser.client;
    let from_same_site = plain.with("Sec-Fetch-Site", "same-site");
    let from_the_api = plain.with("Origin", &server.url);
    for (client, csrf) in [
        (plain, ""),
        (plain, &foreign_token),
        (&from_same_site, &own_token),
        (&from_the_api, &own_token),
    ] {
        let fields = [("name", "forged"), ("csrf", csrf)];
        browser.post_as_is(client, "groups", &fields).is(403);
    }
    site.ctl("group show forged").exits(1, "forged");

    let from_the_console = plain.with("Origin", &plain.url);
    let fields = [("name", "real"), ("csrf", &own_token)];
    browser
        .post_as_is(&from_the_console, "groups", &fields)
        .is(303);
    site.ctl("group show real").ok();
}

#[test]
fn a_link_changes_nothing_even_with_the_token() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let own_token = browser.csrf();

    let link = format!("groups?name=forged&do=add&csrf={own_token}");
    browser.get(&link).is(200);

    site.ctl("group show forged").exits(1, "forged");
}
