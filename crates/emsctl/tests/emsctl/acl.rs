//! Checking one request, and editing the stored rules.

use ems_testkit::{Link, Site, in_parallel};
use serde_json::{Value, json};

fn stored(site: &Site, key: &str) -> Value {
    let list = site.ctl("acl list --json").ok().json();
    let entries = list.as_array().unwrap();
    let entry = entries.iter().find(|entry| entry["key"] == key).unwrap();
    entry["rule"].clone()
}

/// It has the user ana, and line 2 of its file opens Country to any user.
fn site_with_a_rule_in_a_file() -> Site {
    let site = Site::new("[authorization]\nCountry = { users = ['*'] }");
    site.add_user("ana");
    site
}

#[test]
fn check_gives_the_verdict_the_step_the_rule_and_its_place() {
    let site = site_with_a_rule_in_a_file();

    let printed = site
        .ctl("acl check get /country?x=1 --user ana")
        .exits(0, "allowed")
        .stdout;

    for part in ["step 8", r#"Country={"users":["*"]}"#, "site.toml:2"] {
        assert!(printed.contains(part), "{printed}");
    }
}

#[test]
fn check_says_what_decided_and_exits_with_3_for_a_denial() {
    let site = site_with_a_rule_in_a_file();

    for (command, code, says) in [
        ("acl check GET /country", 3, "denied (401)"),
        ("acl check GET /reports --user ana", 3, "step 9"),
        ("acl check GET /reports --master", 0, "step 5"),
        ("acl check GET /users/me --user ana", 0, "step 6"),
        ("acl check PUT /users/me --user ana", 3, "just password"),
        ("acl check GET /nowhere --master", 3, "denied (404)"),
        ("acl check GET /country/../reports", 3, "denied (400)"),
    ] {
        site.ctl(command).exits(code, says);
    }
}

#[test]
fn check_denies_a_disabled_user() {
    let site = site_with_a_rule_in_a_file();
    site.ctl("user disable ana").ok();

    let verdict = site
        .ctl("acl check GET /country --user ana --json")
        .exits(3, "disabled")
        .json();

    assert_eq!(verdict["status"], 401);
}

#[test]
fn edits_show_before_and_after_with_names_for_ids() {
    let site = Site::new("");
    site.add_user("ana");

    let printed = site.ctl("user grant ana reports").ok().stdout;

    assert_eq!(
        printed,
        "Reports\n  before: (no rule)\n  after:  {\"users\":[\"ana\"]}\n"
    );
    let ana = site.ctl("user show ana --json").ok().json();
    assert_eq!(stored(&site, "Reports"), json!({"users": [ana["_id"]]}));
    site.ctl("acl list").exits(0, r#"{"users":["ana"]}"#);
}

#[test]
fn a_namesake_inherits_nothing() {
    let site = Site::new("");
    site.add_user("ana");
    site.ctl("group add staff").ok();
    site.ctl(r#"acl set Reports {"users":["ANA"],"groups":["staff"]}"#)
        .ok();
    site.ctl("user grant ana Reports").ok();

    site.ctl("user delete ana --yes").ok();
    assert_eq!(stored(&site, "Reports"), json!({"groups": ["staff"]}));

    site.ctl("group delete staff --yes").ok();
    assert_eq!(stored(&site, "Reports"), json!({"public": false}));
}

#[test]
fn risky_and_mistaken_edits_are_refused() {
    let site = site_with_a_rule_in_a_file();
    site.ctl("group add admin").ok();

    for (command, says) in [
        ("group grant admin Reports Country", "site.toml:2"),
        ("acl unset Country", "acl apply"),
        ("group grant admin Country.Get", "acl set"),
        ("group grant admin ana", "group add-user admin ana"),
        ("group grant amdin Reports", "did you mean \"admin\""),
        ("group grant admin Users.DeletUser", "Users.DeleteUser"),
        ("acl set Users {}", "--force"),
        (r#"acl set Reports {"groups":["nobody"]}"#, "no group"),
        (r#"acl set Reports {"group":[]}"#, "column 2"),
        ("acl unset Reports", "no rule is stored"),
    ] {
        site.ctl(command).exits(1, says);
    }

    assert_eq!(site.database.sql("SELECT count(*) FROM ems.rules"), "0");
    site.ctl("acl set Users {} --force").ok();
}

#[test]
fn grants_made_at_once_are_all_kept() {
    let site = Site::new("");
    in_parallel(6, |number| site.ctl(&format!("group add g{number}")).ok());

    in_parallel(6, |number| {
        site.ctl(&format!("group grant g{number} Reports")).ok()
    });

    let rule = stored(&site, "Reports");
    assert_eq!(rule["groups"].as_array().unwrap().len(), 6);
}

#[test]
fn without_a_file_the_servers_record_decides() {
    let site = Site::new("access.default = 'public'");
    site.write("ems.toml", "");
    let check = || {
        site.unconfigured("emsctl")
            .args(["acl", "check", "GET", "/country"])
    };

    check().exits(3, "no resource");

    site.server().stop();
    check().exits(0, "\"public\"");

    check()
        .args(["--config", "ems.toml"])
        .exits(3, "no resource");
}

#[test]
fn a_grant_on_deleting_users_lets_nobody_else_set_passwords() {
    for grant in [
        "group grant admin Users.DeleteUser",
        "user grant root users.deleteuser",
    ] {
        let site = Site::new("");
        let server = site.server();
        let root = server.user("root", &["admin", "everyone"]);
        let member = server.user("member", &["everyone"]);
        let new_password = || json!({"password": "a new password"});
        site.ctl("group grant everyone Users").ok();

        site.ctl(grant).exits(0, "Users.SetPassword");

        member
            .put(&format!("/users/{}", root.id), new_password())
            .is(403);
        root.put(&format!("/users/{}", member.id), new_password())
            .is(200);
    }
}

#[test]
fn a_dry_run_looks_up_thousands_of_users_in_a_few_transactions() {
    let site = Site::new("");
    site.add_user("u1");
    let users: Vec<_> = (1..=5_000).map(|number| format!("u{number}")).collect();
    site.write(
        "rules.toml",
        format!("authorization.Reports.users = {users:?}"),
    );
    let link = Link::to(&site.database);

    let run = site
        .ctl("acl apply rules.toml --dry-run --json")
        .env("EMS_DATABASE_URL", &link.url)
        .ok();

    let gains = &run.json()["access"][0]["gains"];
    assert_eq!(gains.as_array().unwrap().len(), 5_000);
    assert!(link.messages() < 1_000, "{} messages", link.messages());
}
