//! API tokens and sites in the console.

use super::{Browser, between, opened};

#[test]
fn tokens_are_listed_and_revoked() {
    let site = opened("authorization.Reports.users = ['*']");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let user = site.ctl("user show root --json").ok().json();
    let user_page = format!("user?id={}", user["_id"].as_str().unwrap());

    for page in ["tokens", &user_page] {
        let token = site.add_token("root <b>ci</b> --only Reports");
        let script = server.bearer(&token.secret);
        script.get("/reports").is(200);

        let text = browser.get(page).is(200).text;
        assert!(text.contains("&lt;b&gt;ci") && text.contains("Reports"));
        assert!(!text.contains(&token.secret));

        let form = [("do", "revoke-token"), ("subject", &token.id)];
        browser.post(page, &form).is(303);
        script.get("/reports").is(401);
    }

    site.ctl("audit --action token.revoke")
        .exits(0, "user root");
}

#[test]
fn many_tokens_come_in_pages() {
    let site = opened("");
    site.database.sql(
        "INSERT INTO ems.tokens (token_hash, user_id, name)
         SELECT sha256(n::text::bytea), id, 'job' FROM ems.users, generate_series(1, 60) n",
    );
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let first = browser.get("tokens").text;
    assert_eq!(first.matches("revoke-token").count(), 50);

    let next = between(&first, "<nav class=\"pages\"", "</nav>");
    let second = browser.get(between(next, "/_console/", "\"")).text;
    assert_eq!(second.matches("revoke-token").count(), 10);
}

#[test]
fn a_token_does_not_open_the_console() {
    let site = opened("");
    let server = site.server();
    let token = site.add_token("root ci").secret;
    let browser = Browser::arrive(&server);

    let client = browser
        .client
        .bearer(&token)
        .with("Cookie", &format!("ems_console={token}"));
    client.get("/_console/users").is(303);
}

#[test]
fn a_site_is_in_the_matrix_and_can_be_granted() {
    let site = opened(
        "sites.Wiki = { url = 'https://wiki.test', endpoints.Admin = '* admin/{**}' }
         authorization.'Wiki.Read'.public = true",
    );
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let tried = "access?method=PUT&path=https://wiki.test/admin&as=root";

    assert!(browser.get("access").text.contains("Wiki.Admin (writing)"));
    let cell = "cell?key=Wiki.Admin&side=Write&group=admin";
    assert!(browser.get(cell).text.contains("Grant all of Wiki"));
    assert!(browser.get(tried).text.contains(" with 403"));

    browser
        .post(cell, &[("do", "grant"), ("subject", "Wiki")])
        .is(303);

    assert!(
        browser
            .get(tried)
            .text
            .contains("the rule Wiki admits this user")
    );
}
