//! `emsctl token`, and users without a password.

use ems_testkit::{PASSWORD, Site, wait_until};
use serde_json::{Value, json};

fn with_user() -> Site {
    let site = Site::new("sites.Git.url = 'https://git.test'\nauthorization.Git.users = ['*']");
    site.ctl("user add deploy --no-password").ok();
    site
}

fn listed(site: &Site) -> Value {
    site.ctl("token list --json").ok().json()
}

#[test]
fn the_token_is_alone_on_standard_output_and_is_stored_nowhere() {
    let site = with_user();

    let printed = site.ctl("token add deploy ci").ok();

    let token = printed.stdout.strip_suffix('\n').unwrap();
    assert!(token.starts_with("ems_") && token.len() == 36, "{token}");
    assert!(!printed.stderr.contains(token));

    site.ctl("db backup ems.backup").ok();
    let backup = std::fs::read_to_string(site.path("ems.backup")).unwrap();
    assert!(backup.contains("token.add") && !backup.contains(&token[4..]));
}

#[test]
fn a_token_lasts_90_days_unless_it_is_told_otherwise() {
    let site = with_user();
    let hours = "SELECT (extract(epoch FROM expires - created) / 3600)::int FROM ems.tokens";

    for (option, expected) in [
        ("", "2160"),
        ("--expires 12h", "12"),
        ("--expires NEVER", ""),
    ] {
        let token = site.add_token(&format!("deploy ci {option}"));
        assert_eq!(site.database.sql(hours), expected);
        site.ctl(&format!("token revoke {}", token.id)).ok();
    }

    site.add_token("deploy ci --expires 2999-01-31");
    assert_eq!(listed(&site)[0]["expires"], "2999-01-31T00:00:00.000Z");
}

#[test]
fn a_listing_shows_the_scope_and_the_last_use() {
    let site = with_user();
    site.ctl("user add other --no-password").ok();
    site.add_token("other ci");
    let token = site.add_token("deploy ci --only git --only GIT --only users.getuser");
    assert_eq!(listed(&site)[0]["only"], json!(["Git", "Users.GetUser"]));
    assert_eq!(listed(&site)[0]["last_used"], Value::Null);

    let server = site.server();
    server.bearer(&token.secret).get("/users/me").is(200);
    wait_until("the use", || listed(&site)[0]["last_used"].is_string());

    let table = site.ctl("token list --user deploy").ok().stdout;
    assert_eq!(table.lines().count(), 2);
    assert!(table.contains(&token.id) && !table.contains("never"));
}

#[test]
fn bad_input_names_its_cause_and_makes_no_token() {
    let site = with_user();
    site.ctl("user add off --no-password").ok();
    site.ctl("user disable off").ok();

    for (arguments, status, says) in [
        (
            "add deploy ci --only Git --only Gti",
            1,
            "--only \"Gti\": there is no site",
        ),
        ("add deploy ci --only Git.Push", 1, "not an endpoint of Git"),
        ("add deploy ci --expires 90", 2, "with its unit"),
        ("add deploy ci --expires 0s", 2, "write never"),
        ("add deploy ci --expires 9999y", 2, "over 100 years"),
        ("add deploy ci --expires 2001-01-01", 2, "has passed"),
        ("add deploy \u{1b}[2J", 1, "control character"),
        ("add depoly ci", 1, "did you mean \"deploy\""),
        ("add off ci", 1, "is disabled"),
        (
            "revoke 04C3B621-A056-49CF-8C56-D18E8363F58E",
            1,
            "there is no token",
        ),
    ] {
        site.ctl(&format!("token {arguments}")).exits(status, says);
    }

    assert_eq!(listed(&site), json!([]));
}

#[test]
fn a_leaked_token_is_revoked_by_its_value_which_is_not_repeated() {
    let site = with_user();
    let token = site.add_token("deploy leaked").secret;
    let kept = site.add_token("deploy kept");

    for (typed, status) in [(&token[1..], 2), (&token, 0), (&token, 1)] {
        let finished = site
            .ctl(&format!("token revoke {typed}"))
            .exits(status, "token");
        assert!(!finished.both().contains(typed));
    }
    assert_eq!(
        site.database.sql("SELECT upper(id::text) FROM ems.tokens"),
        kept.id
    );
}

#[test]
fn a_tenant_sees_and_revokes_only_its_own_tokens() {
    let site = with_user();
    let token = site.add_token("deploy ci");
    site.ctl("tenant add acme").ok();

    site.ctl("--tenant acme token list")
        .exits(0, "no such tokens");
    site.ctl(&format!("--tenant acme token revoke {}", token.id))
        .exits(1, "needs --tenant");
}

#[test]
fn another_tenants_user_gets_no_token_for_a_site() {
    let site = with_user();
    site.ctl("tenant add acme").ok();
    site.ctl("--tenant acme user add deploy --no-password").ok();

    site.ctl("--tenant acme token add deploy ci --only Git")
        .exits(1, "only the default tenant");
}

#[test]
fn acl_check_answers_for_a_token() {
    let site = with_user();
    let token = site.add_token("deploy ci --only Git.Read");
    let check = |method| {
        site.ctl(&format!(
            "acl check {method} https://git.test --token {}",
            token.id
        ))
    };

    check("GET").exits(0, "the rule Git admits");
    check("PUT").exits(3, "--only");

    site.database.sql("UPDATE ems.tokens SET expires = now()");
    check("GET").exits(3, "has expired");
    site.ctl("token list").exits(0, "expired");
}

#[test]
fn a_token_is_swept_a_month_after_it_expired() {
    let site = with_user();
    site.add_token("deploy 29");
    site.add_token("deploy 31");
    site.database
        .sql("UPDATE ems.tokens SET expires = now() - name::int * interval '1 day'");

    let _server = site.server();

    wait_until("the sweep", || {
        site.database.sql("SELECT name FROM ems.tokens") == "29"
    });
}

#[test]
fn a_backup_brings_tokens_back_as_they_were() {
    let site = with_user();
    let kept = site.add_token("deploy ci --only Users.GetUser");
    let before = listed(&site);
    site.ctl("db backup ems.backup").ok();
    let later = site.add_token("deploy later");
    let server = site.server();
    server.bearer(&later.secret).get("/users/me").is(200);

    site.ctl("db restore ems.backup --force --yes")
        .exits(0, "the backup had 1 API token");

    assert_eq!(listed(&site), before);
    server.bearer(&kept.secret).get("/users/me").is(200);
    server.bearer(&later.secret).get("/users/me").is(401);
}

#[test]
fn a_user_without_a_password_cannot_log_in() {
    let site = with_user();

    site.server().try_login("deploy", PASSWORD).is(401);
    site.ctl("user add both --no-password --password-stdin")
        .exits(2, "cannot be used with");
}
