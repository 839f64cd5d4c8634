//! Password links.

use ems_testkit::{Browser, PASSWORD, Site, in_parallel};
use serde_json::json;

use super::{ID, Office, REQUIRED, choose_password, make_own_token, status_with_token};
use crate::count;

const CHOSEN: &str = "a password of my own";
const FORM: &str = "Choose a password";
const DEAD: &str = "This link does not work";

#[test]
fn an_invited_user_chooses_their_own_password() {
    let office = Office::new("");

    let invited = office.site.ctl("user add bob --group staff --invite").ok();

    let link = invited.stdout.trim();
    assert!(link.starts_with("https://id.test/_ems/password?"), "{link}");
    office.site.ctl("user show bob").exits(0, "Password link");

    let browser = office.browser();
    browser.open(link).says(200, "bob");
    choose_password(&browser, link, CHOSEN).says(200, "Your password is set");

    let bob = office
        .server
        .session_from(office.server.try_login("bob", CHOSEN));
    bob.get("/reports").is(200);
    assert_eq!(office.audit("user.password")[0]["actor_name"], "bob");
}

#[test]
fn reading_a_link_changes_nothing() {
    let office = Office::new("");
    let link = office.link("ana");
    let session = office.server.login("ana");
    let entries = office.rows("audit");

    let path = link.strip_prefix(ID).unwrap();
    let scanner = office.server.with("Host", "id.test");
    scanner.request("HEAD", path).send().is(200);
    scanner
        .get(
            &format!("{path}&new_password={PASSWORD}&repeated_password={PASSWORD}")
                .replace(' ', "+"),
        )
        .is(200);

    assert_eq!(office.rows("audit"), entries);
    session.get("/reports").is(200);
    choose_password(&office.browser(), &link, CHOSEN).says(200, "is set");
}

#[test]
fn a_link_is_spent_once_however_many_servers_get_it_at_once() {
    let office = Office::new("");
    let servers = [&office.server, &office.site.server()];
    let link = office.link("ana");

    let statuses = in_parallel(6, |number| {
        let browser = Browser::new(servers[number % 2]);
        choose_password(&browser, &link, &format!("password {number}"))
            .reply
            .status
    });

    assert_eq!((count(&statuses, 200), count(&statuses, 410)), (1, 5));
    let winner = statuses.iter().position(|status| *status == 200).unwrap();
    office
        .server
        .try_login("ana", &format!("password {winner}"))
        .is(201);
    office.browser().open(&link).says(410, DEAD);
}

#[test]
fn a_password_that_is_refused_does_not_spend_the_link() {
    let office = Office::new("");
    let link = office.link("ana");
    let browser = office.browser();

    choose_password(&browser, &link, "short").says(400, "shorter than 8");
    choose_password(&browser, &link, "").says(400, "shorter than 8");
    choose_password(&browser, &link, &"x".repeat(1025)).says(400, "longer than");
    let differing = [
        ("new_password", CHOSEN),
        ("repeated_password", "another one"),
    ];
    browser.post_as_is(&link, &differing).says(400, "differ");

    office.server.login("ana");
    choose_password(&browser, &link, CHOSEN).says(200, "is set");
}

#[test]
fn a_link_is_void_after_a_newer_link_a_new_password_or_a_disabling() {
    let office = Office::new("");
    let browser = office.browser();

    for commands in [
        &["user link ana"][..],
        &["user passwd ana --password-stdin"],
        &["user disable ana", "user enable ana"],
        &["db backup saved", "db restore saved --force --yes"],
        &["user disable ana"],
    ] {
        let link = office.link("ana");
        browser.open(&link).says(200, FORM);

        for command in commands {
            office.site.ctl(command).stdin(PASSWORD).ok();
        }

        browser.open(&link).says(410, DEAD);
        choose_password(&browser, &link, CHOSEN).says(410, DEAD);
    }

    office.site.ctl("user link ana").exits(1, "is disabled");
}

#[test]
fn a_users_own_change_of_password_voids_their_link() {
    let office = Office::new("");
    let link = office.link("ana");

    let change = json!({"password": CHOSEN, "currentPassword": PASSWORD});
    office.server.login("ana").put("/users/me", change).is(200);

    office.browser().open(&link).says(410, DEAD);
}

#[test]
fn a_link_expires_after_three_days_or_when_the_operator_says() {
    let office = Office::new("");
    let hours = "SELECT round(extract(epoch FROM expires - now()) / 3600) FROM ems.password_links";

    office.link("ana");
    assert_eq!(office.sql(hours), "72");
    let link = office.link("ana --expires 12h");
    assert_eq!(office.sql(hours), "12");

    office.site.ctl("user add bob --invite --expires 12h").ok();
    assert_eq!(office.sql(hours), "12\n12");

    office.sql("UPDATE ems.password_links SET expires = now()");
    choose_password(&office.browser(), &link, CHOSEN).says(410, DEAD);
}

#[test]
fn a_bad_expiry_is_refused_and_leaves_the_earlier_link() {
    let office = Office::new("");
    let link = office.link("ana");

    for (typed, says) in [
        ("2001-01-01", "has passed"),
        ("never", "such as"),
        ("0s", "expired"),
    ] {
        let command = format!("user link ana --expires {typed}");
        office.site.ctl(&command).exits(2, says);
    }

    office.browser().open(&link).says(200, FORM);
}

#[test]
fn a_mangled_link_gets_a_clear_page() {
    let office = Office::new("");
    let link = office.link("ana");
    let page = format!("{ID}/_ems/password");

    for mangled in [
        &link[..link.len() - 1],
        &page,
        &format!("{page}?token=%FF%27"),
    ] {
        office.browser().open(mangled).says(410, DEAD);
    }
}

#[test]
fn a_link_is_no_other_credential_and_works_on_no_other_host() {
    let office = Office::new("");
    let link = office.link("ana");
    let (_, token) = link.split_once('=').unwrap();

    office
        .server
        .with_key("Session-Token", token)
        .get("/users/me")
        .is(401);

    let path = link.strip_prefix(ID).unwrap();
    office.server.get(path).is(404);
    office.server.with("Host", "wiki.test").get(path).is(404);
    assert!(office.upstream.requests().is_empty());
}

#[test]
fn using_a_link_ends_the_sessions_and_the_users_own_tokens_on_every_server() {
    let office = Office::new("");
    let other_server = office.site.server();
    let session = other_server.login("ana");
    let browser = office.browser();
    browser.sign_in(ID, "ana");
    let own_token = make_own_token(&browser);
    let operators_token = office.site.add_token("ana ci").secret;
    let link = office.link("ana");
    session.get("/reports").is(200);
    assert_eq!(status_with_token(&other_server, &own_token), 200);

    choose_password(&browser, &link, CHOSEN).says(200, "is set");

    session.get("/reports").is(401);
    assert_eq!(status_with_token(&other_server, &own_token), 401);
    assert_eq!(status_with_token(&other_server, &operators_token), 200);
    browser.open(ID).says(200, "User name");
    other_server.try_login("ana", PASSWORD).is(401);
}

#[test]
fn a_link_lets_in_a_user_who_has_locked_themselves_out() {
    let office = Office::new("throttle.per_name_and_address = 1");
    office.server.try_login("ana", "forgotten").is(401);
    office.server.try_login("ana", PASSWORD).is(429);

    choose_password(&office.browser(), &office.link("ana"), CHOSEN);

    office.server.try_login("ana", CHOSEN).is(201);
}

#[test]
fn a_link_serves_any_tenant_that_is_enabled() {
    let office = Office::new("");
    office.site.ctl("tenant add acme").ok();
    office
        .site
        .ctl("--tenant acme user add eve --no-password")
        .ok();
    let link = office.link("eve --tenant acme");
    let browser = office.browser();

    office.site.ctl("tenant disable acme").ok();
    choose_password(&browser, &link, CHOSEN).says(410, DEAD);

    office.site.ctl("tenant enable acme").ok();
    choose_password(&browser, &link, CHOSEN).says(200, "is set");
}

#[test]
fn a_link_reaches_no_referer_no_log_and_no_table() {
    let office = Office::new("");
    let link = office.link("ana");
    let (_, token) = link.split_once('=').unwrap();
    let browser = office.browser();

    for page in [
        browser.open(&link),
        choose_password(&browser, &link, "short"),
        choose_password(&browser, &link, "a\0b"),
        choose_password(&browser, &link, CHOSEN),
        browser.open(&link),
    ] {
        assert_eq!(page.reply.header("referrer-policy"), Some("no-referrer"));
        assert_eq!(page.reply.header("cache-control"), Some("no-store"));
        assert!(!page.reply.text.contains(token));
    }

    let unspent = office.link("ana");
    let (_, unspent) = unspent.split_once('=').unwrap();
    assert_eq!(office.audit("user.link").len(), 2);
    office.assert_kept_secret(&[token, unspent, CHOSEN]);
}

#[test]
fn without_the_sign_in_page_there_is_no_link_and_no_invited_user() {
    let site = Site::new("");
    site.add_user("ana");

    site.ctl("user link ana").exits(1, "signin.url");
    site.ctl("user add bob --invite").exits(1, "signin.url");

    site.ctl("user show bob").exits(1, "no user");
}

#[test]
fn a_user_whose_login_is_a_directorys_gets_no_link() {
    let office = Office::new(&format!(
        "{REQUIRED}\nredirects.'Users.LoginUser' = 'Country'"
    ));
    let site = &office.site;
    site.ctl("user add dora --no-password").ok();

    site.ctl("user link dora")
        .exits(1, "Users.LoginUser is redirected");
    site.ctl("user add eve --invite")
        .exits(1, "Users.LoginUser is redirected");
    assert_eq!(office.rows("password_links"), "0");
    assert_eq!(office.rows("users"), "2");

    site.ctl("user link ana")
        .exits(0, "do not follow the redirect");
    office
        .server
        .wait_for_log("needs a password that is stored here");
}
