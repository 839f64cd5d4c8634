//! Signing in at a real OpenID provider, and the rechecks there.

use ems_testkit::{CLIENT_SECRET, PASSWORD, wait_until};
use serde_json::json;

use super::*;

#[test]
fn the_first_login_makes_a_user_and_ends_at_the_page_that_was_asked_for() {
    for claims_in_id_token in [false, true] {
        let office = WithProvider::on(json!({"claimsInIdToken": claims_in_id_token}), "");
        let browser = office.browser();
        let page = format!("{WIKI}/pages/Caf%C3%A9?rev=2&x=a%26b");

        let seen = office
            .sign_in(&browser, &page, "a1")
            .is_at(&page)
            .reply
            .json();

        assert_eq!(seen["headers"]["x-ems-user-name"], "ana");
        assert_eq!(office.user("ana")["_meta"]["source_id"], "a1");
        assert!(!browser.cookies(ID).contains("ems_oidc"));
        office.server.try_login("ana", PASSWORD).is(401);
    }
}

#[test]
fn the_buttons_label_is_text() {
    let office = WithProvider::new("");

    office.browser().open(ID).says(200, "Example &lt;Corp&gt;");
}

#[test]
fn a_very_long_address_loses_only_its_query() {
    let office = WithProvider::new("");
    let browser = office.browser();
    let page = format!("{WIKI}/search?q={}", "x".repeat(5_000));

    for _ in 0..20 {
        set_out(&browser, &format!("{WIKI}/search?q={}", "x".repeat(1_800)));
    }

    assert!(browser.cookies(ID).len() < 7_000);
    office
        .sign_in(&browser, &page, "a1")
        .is_at(&format!("{WIKI}/search"));
}

#[test]
fn someone_who_is_not_admitted_gets_no_user_and_no_reason() {
    let office = WithProvider::new("");
    office
        .provider
        .set_account("g1", "guest", &["sales-team", "Staff"]);

    let page = office
        .try_sign_in("g1")
        .says(401, "Signing in did not work");

    assert!(!page.reply.text.contains("claim"));
    assert!(office.names().is_empty());
    office
        .server
        .wait_for_log("oidc.company.admit: the claim \"groups\" has no value");
    assert!(
        office
            .server
            .log()
            .contains("is allowed: [\"sales-team\", \"Staff\"]")
    );
    assert_eq!(office.audit("login.failure").len(), 1);
}

#[test]
fn each_claim_of_admit_must_fit() {
    let office = WithProvider::new(
        "scopes = 'openid profile email'\nname_claim = 'email'\ngroups =\n\
         admit = { 'realm.roles' = ['user'], groups = 'staff' }",
    );

    for (role, group, is_verified, status) in [
        ("user", "other", true, 401),
        ("other", "staff", true, 401),
        ("user", "staff", false, 401),
        ("user", "staff", true, 200),
    ] {
        let claims = json!({
            "email": "eva@ems.test",
            "email_verified": is_verified,
            "groups": group,
            "realm": {"roles": [role]},
        });
        office.provider.set_claims("e1", claims);

        assert_eq!(office.try_sign_in("e1").reply.status, status);
    }
    assert_eq!(office.names(), ["eva@ems.test"]);
}

#[test]
fn a_state_works_once_and_only_in_its_own_browser() {
    let office = WithProvider::new("");
    let browser = office.browser();
    let redirect = set_out(&browser, ID);
    let cookies = browser.script_on(ID);
    let back = office.provider.log_in(&redirect, "a1");

    let stranger = office.browser();
    set_out(&stranger, ID);
    stranger.open(&back).says(400, "another browser");
    browser.open(&back).says(200, "Your account");

    // With the cookie of before, and a new code for the same request.
    let again = office.provider.log_in(&redirect, "a1");
    cookies.get(again.trim_start_matches(ID)).is(400);
    assert_eq!(office.sql("SELECT count(*) FROM ems.sessions"), "1");
}

#[test]
fn a_code_of_another_browser_is_refused() {
    let office = WithProvider::new("");
    let parameter = |url: &str, name: &str| {
        let mut pairs = url.split(['?', '&']);
        pairs
            .find(|pair| pair.starts_with(name))
            .unwrap()
            .to_owned()
    };
    let stolen = office
        .provider
        .log_in(&set_out(&office.browser(), ID), "a1");

    let thief = office.browser();
    let state = parameter(&set_out(&thief, ID).location(), "state=");
    let page = thief.open(&format!(
        "{REDIRECT}?{}&{state}",
        parameter(&stolen, "code=")
    ));

    page.says(401, "did not work");
    assert!(office.names().is_empty());
}

#[test]
fn refused_returns_count_for_the_address() {
    let office = WithProvider::new("[throttle]\nper_address = 2");
    office.provider.set_account("g1", "guest", &[]);

    let statuses = ["g1", "g1", "a1"].map(|subject| office.try_sign_in(subject).reply.status);

    assert_eq!(statuses, [401, 401, 429]);
}

#[test]
fn strangers_do_not_lock_a_known_address_out() {
    let office = WithProvider::new("[throttle]\nper_address = 2");
    office.provider.set_account("g1", "guest", &[]);

    let subjects = ["a1", "g1", "g1", "g1", "a1"];
    let statuses = subjects.map(|subject| office.try_sign_in(subject).reply.status);

    assert_eq!(statuses, [200, 401, 401, 429, 200]);
}

#[test]
fn a_change_of_groups_reaches_a_session() {
    let office = WithProvider::new("");
    let browser = office.browser_of("a1");

    office.provider.set_account("a1", "ana", &["staff"]);
    wait_until("the loss", || status_on_wiki(&browser) == 403);

    office
        .provider
        .set_account("a1", "ana", &["staff", "sales-team"]);
    wait_until("the group", || status_on_wiki(&browser) == 200);
}

#[test]
fn removal_ends_a_session_a_token_and_a_websocket_until_the_next_login() {
    let office = WithProvider::new("");
    let not_admitted = json!({"preferred_username": "ana"});

    for (claims, is_disabled) in [(Value::Null, false), (not_admitted, true)] {
        let browser = office.browser_of("a1");
        let token = office.site.add_token("ana script").secret;
        assert_eq!(office.status_with_token(&token), 200);
        let socket = office.open_websocket("Cookie", &browser.cookies(WIKI));

        office.provider.set_claims("a1", claims);

        assert_closes(socket);
        assert_eq!(status_on_wiki(&browser), 401);
        assert_eq!(office.status_with_token(&token), 401);
        assert_eq!(office.user("ana")["disabled"] == true, is_disabled);

        office
            .provider
            .set_account("a1", "ana", &["staff", "sales-team"]);
        office.browser_of("a1");
        assert_eq!(office.status_with_token(&token), 200);
    }
}

#[test]
fn three_servers_never_use_a_refresh_token_twice() {
    let office = WithProvider::new("");
    let _others = [office.site.server(), office.site.server()];
    let browser = office.browser_of("a1");
    let traces = "SELECT revision, (SELECT count(*) FROM ems.audit) FROM ems.head";
    let before = office.sql(traces);

    wait_until("five refreshes", || office.provider.refreshes_of("a1") >= 5);

    assert_eq!(status_on_wiki(&browser), 200);
    assert_eq!(office.sql(traces), before);

    let tokens = office.provider.refresh_tokens();
    let secrets: Vec<_> = tokens
        .iter()
        .map(String::as_str)
        .chain([CLIENT_SECRET])
        .collect();
    office.assert_kept_secret(&secrets);
}

#[test]
fn an_outage_keeps_sessions_for_the_grace_and_tokens_for_its_end() {
    let office = WithProvider::new("");
    let browser = office.browser_of("a1");
    let token = office.site.add_token("ana script").secret;
    let late = office.browser();
    let back = office.provider.log_in(&set_out(&late, ID), "a1");

    office.provider.set_down(true);
    office
        .server
        .wait_for_log("a recheck has failed: oidc.company.issuer");
    late.open(&back).says(503, "try again");
    assert_eq!(status_on_wiki(&browser), 200);

    office.reconfigure("outage_grace = '2s'");
    wait_until("the end", || status_on_wiki(&browser) == 401);
    assert_eq!(office.status_with_token(&token), 401);

    office.reconfigure("");
    office.provider.set_down(false);
    wait_until("the token", || office.status_with_token(&token) == 200);
    assert_eq!(status_on_wiki(&browser), 401);
}

#[test]
fn without_a_refresh_token_sessions_last_max_age_and_there_are_no_tokens() {
    let office = WithProvider::on(json!({"noRefreshTokens": true}), "outage_grace = '2s'");
    let old = office.browser_of("a1");
    office.sql("UPDATE ems.sessions SET created = now() - interval '11 hours'");
    let new = office.browser_of("a1");

    office
        .site
        .ctl("token add ana script")
        .exits(1, "needs a refresh token");
    new.open(ID).says(200, "cannot have a new one");
    assert_eq!(
        office.server.log().matches("gave no refresh token").count(),
        1
    );

    office.sql("UPDATE ems.sessions SET created = created - interval '2 hours'");
    wait_until("the end", || status_on_wiki(&old) == 401);
    assert_eq!(status_on_wiki(&new), 200);
}

#[test]
fn a_new_key_takes_over_the_refresh_tokens() {
    let office = WithProvider::new(NO_RECHECK);
    let browser = office.browser_of("a1");
    let with_keys = |keys: &str, changes| {
        let toml = configuration(
            &office.upstream,
            &oidc_section(&office.provider.issuer, changes),
        );
        office
            .site
            .configure(&toml.replace(KEY, &format!("keys.encryption_key = [{keys}]")));
        office.server.reload();
    };

    with_keys(
        "'the second key of the tests', 'the first key of the tests'",
        NO_RECHECK,
    );
    office.site.ctl("db reencrypt").exits(0, "1 refresh token");
    with_keys("'the second key of the tests'", "");

    office.wait_for_recheck();
    assert_eq!(status_on_wiki(&browser), 200);
}

#[test]
fn a_wrong_setting_is_named_in_the_log() {
    let office = WithProvider::new("");

    for (changes, status, setting) in [
        ("client_secret = 'not the secret'", 503, "client_secret"),
        ("name_claim = 'username'", 401, "name_claim"),
        ("admit = { roles = ['staff'] }", 401, "admit"),
        ("groups_claim = 'teams'", 200, "groups_claim"),
    ] {
        office.reconfigure(changes);

        let page = office.try_sign_in("a1");

        assert_eq!(page.reply.status, status, "{changes}");
        assert!(!page.reply.text.contains(setting));
        office
            .server
            .wait_for_log(&format!("oidc.company.{setting}: "));
    }
    assert!(!office.server.log().contains("not the secret"));

    let issuer = &office.provider.issuer;
    for (wrong, says) in [
        (format!("{issuer}/"), "must be exactly that"),
        (format!("{issuer}/realm"), "it answers 404"),
        ("http://127.0.0.1:1".to_owned(), "Connection refused"),
    ] {
        office.reconfigure(&format!("issuer = '{wrong}'"));

        office.server.wait_for_log(says);
        set_out(&office.browser(), ID).says(503, "try again");
    }
}

#[test]
fn an_external_database_needs_a_key() {
    let section = oidc_section("https://login.example.com", "");
    let site = Site::new(&format!("signin.url = '{ID}'\n{section}"));

    site.program("ems-server")
        .arg("--check")
        .exits(1, "keys.encryption_key");
}
