//! What a site's upstream is told.

use ems_testkit::Upstream;
use serde_json::json;

use super::{on_wiki, wiki};

const NAMES: &str = "user_header = 'X-Who'\ngroups_header = 'X-Teams'\n";

#[test]
fn the_origin_comes_from_the_url_and_not_from_the_request() {
    let upstream = Upstream::echo();
    let more = "secret = 'between us'\n[server]\ntrusted_proxies = ['127.0.0.1']";
    let (_site, server) = wiki(&upstream, more);
    let ana = server
        .user("ana", &["staff"])
        .with("Host", "WIKI.test.:81")
        .with("X-Forwarded-Host", "evil.test")
        .with("X-Forwarded-Proto", "http");

    let headers = &ana.get("/").is(200).json()["headers"];

    assert_eq!(headers["host"], "wiki.test");
    assert_eq!(headers["x-forwarded-host"], "wiki.test");
    assert_eq!(headers["x-forwarded-proto"], "https");
    assert_eq!(headers["x-ems-user-name"], "ana");
    assert_eq!(headers["x-ems-endpoint"], "Wiki.Read");
    assert_eq!(headers["x-ems-gateway-secret"], "between us");
    assert!(headers.get("x-embarcadero-session-token").is_none());
}

#[test]
fn a_request_that_is_echoed_does_not_carry_the_secret() {
    let upstream = Upstream::echo();
    let (_site, server) = wiki(&upstream, "secret = 'between us'");
    let ana = on_wiki(&server.user("ana", &["staff"]));

    let echoed = ana.request("TRACE", "/").send().is(200);
    assert!(!echoed.text.contains("between us"));
}

#[test]
fn names_are_plain_and_a_group_with_a_comma_is_left_out() {
    let upstream = Upstream::echo();
    let wanted = "send_groups = ['staff', 'x,admin', 'Team-A']";
    let (_site, server) = wiki(&upstream, &format!("{NAMES}{wanted}"));
    let zoe = on_wiki(&server.user("Zoë Silva", &["staff", "x,admin", "Team-A", "other"]));

    let headers = &zoe.get("/").is(200).json()["headers"];

    assert_eq!(headers["x-who"], "Zoë Silva");
    assert_eq!(headers["x-teams"], "staff,Team-A");
}

#[test]
fn a_client_cannot_claim_an_identity_in_any_spelling() {
    let upstream = Upstream::echo();
    let public = "[authorization]\n'Wiki.Read' = { public = true }";
    let (_site, server) = wiki(&upstream, &format!("{NAMES}{public}"));

    let mut client = on_wiki(&server).with("X-Auth-Token", "the service's own");
    for name in [
        "X-Who",
        "x_who",
        "X.TEAMS",
        "Remote-User",
        "REMOTE_USER",
        "Remote-Groups",
        "Remote-Email",
        "X-Remote-User",
        "X-WEBAUTH-USER",
        "X-Auth-Request-Preferred-Username",
        "X-Forwarded-User",
        "X-authentik-username",
        "X-EMS-User-Name",
        "X-Embarcadero-Tenant-Id",
    ] {
        client = client.with(name, "forged");
    }

    let seen = client.get("/").is(200);
    assert!(!seen.text.contains("forged"), "{}", seen.text);
    assert!(seen.text.contains("the service's own"));
}

#[test]
fn someone_who_signed_up_is_refused_unless_such_names_are_trusted() {
    for (more, status) in [("", 403), ("trust_signup_names = true", 200)] {
        let upstream = Upstream::echo();
        let signup = "[authorization]\n'Users.SignupUser' = { public = true }";
        let (site, server) = wiki(&upstream, &format!("{NAMES}{more}\n{signup}"));
        let admin = on_wiki(&server.signup("admin"));
        site.ctl("group add-user staff admin").ok();

        admin.post("/", json!({})).is(status);
    }
}
