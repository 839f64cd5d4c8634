//! The ways to send a token, and that it goes no further.

use base64::prelude::{BASE64_STANDARD, Engine};
use ems_testkit::{Client, PASSWORD, Upstream, in_parallel};

use super::with_token;
use crate::sites::on_wiki;

const UNKNOWN: &str = "ems_0123456789abcdef0123456789abcdef";

fn basic(client: &Client, name: &str, password: &str) -> Client {
    let encoded = BASE64_STANDARD.encode(format!("{name}:{password}"));
    client.with("Authorization", &format!("Basic {encoded}"))
}

fn each_way(client: &Client, token: &str) -> [Client; 3] {
    [
        client.bearer(token),
        basic(client, "anyone", token),
        client.with_key("Session-Token", token),
    ]
}

/// Beside Wiki: a public resource with the same upstream.
fn with_open_resource(upstream: &Upstream) -> String {
    format!(
        "[resources.Open]\nupstream = '{}'\n\
         [authorization]\nOpen = {{ public = true }}\n'Wiki.Read' = {{ public = true }}",
        upstream.url
    )
}

#[test]
fn a_token_acts_as_its_user_and_never_reaches_an_upstream() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, &with_open_resource(&upstream));

    for client in each_way(&server, &token.secret) {
        let encoded = BASE64_STANDARD.encode(format!("a:{}", token.secret));
        let client = client
            .with("X-Api-Key", &token.secret)
            .with("X-Authorization", &format!("Basic {encoded}"));
        assert_eq!(client.get("/users/me").is(200).json()["username"], "deploy");

        for reply in [on_wiki(&client).delete("/"), client.get("/open")] {
            assert!(reply.header("vary").unwrap().contains("Authorization"));

            let headers = &reply.is(200).json()["headers"];
            assert_eq!(headers["x-ems-auth"], "user");
            assert_eq!(headers["x-ems-groups"], "staff");
            assert!(!headers.to_string().contains("authorization"));
            assert!(!headers.to_string().contains(&token.secret));
        }
    }
}

#[test]
fn the_services_own_authorization_passes() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, "");
    let wiki = on_wiki(&server);

    for client in [
        wiki.with_key("Session-Token", &token.secret)
            .bearer("its own"),
        wiki.bearer("its own").bearer(&token.secret),
    ] {
        let seen = client.get("/").is(200).json();
        assert_eq!(seen["headers"]["authorization"], "Bearer its own");
    }
}

#[test]
fn neither_a_password_nor_a_session_is_accepted_in_authorization() {
    let upstream = Upstream::echo();
    let (_site, server, _) = with_token(&upstream, "");
    let ana = server.user("ana", &["staff"]);
    let wiki = on_wiki(&server);

    basic(&wiki, "ana", PASSWORD)
        .get("/")
        .refused(401, "Send an API token");
    wiki.bearer(&ana.token).get("/").is(401);
}

#[test]
fn a_token_that_is_not_live_is_refused_even_where_anyone_may_come() {
    let upstream = Upstream::echo();
    let (site, server, token) = with_token(&upstream, &with_open_resource(&upstream));
    let expired = site.add_token("deploy old");
    site.database
        .sql("UPDATE ems.tokens SET expires = now() WHERE name = 'old'");

    for (sent, says) in [
        (UNKNOWN, "unknown"),
        (&expired.secret, "expired"),
        ("ems_", "malformed"),
        (&token.secret[..30], "malformed"),
        (&format!("{}0", token.secret), "malformed"),
    ] {
        for client in each_way(&server, sent) {
            client.get("/open").refused(401, says);
            client.get("/").refused(401, says);

            let reply = on_wiki(&client).get("/").refused(401, says);
            assert!(reply.header("www-authenticate").is_some());
        }
    }
    assert!(upstream.requests().is_empty());
}

#[test]
fn a_misplaced_or_second_token_is_refused() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, &with_open_resource(&upstream));
    let wiki = on_wiki(&server);

    basic(&wiki, &token.secret, "")
        .get("/")
        .refused(401, "as the password");

    let two = wiki
        .bearer(&token.secret)
        .with_key("Session-Token", UNKNOWN);
    two.get("/").refused(401, "two different tokens");
    assert!(upstream.requests().is_empty());
}

#[test]
fn forward_auth_takes_a_token_only_in_the_header_that_proxies_remove() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, "[server]\ntrusted_proxies = ['127.0.0.1']");
    let proxy = server
        .with("X-Forwarded-Method", "GET")
        .with("X-Forwarded-Uri", "/reports");

    let [bearer, basic, header] = each_way(&proxy, &token.secret);
    header.get("/_ems/auth").is(204);
    bearer.get("/_ems/auth").refused(401, "Session-Token");
    basic.get("/_ems/auth").refused(401, "Session-Token");
}

#[test]
fn a_known_token_costs_no_query_even_after_a_flood_of_unknown_ones() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, "");
    let known = server.bearer(&token.secret);
    let figure = |name: &str| {
        let metrics = server.master().get("/_ems/metrics").text;
        let line = metrics.lines().find(|line| line.starts_with(name));
        line.unwrap().to_owned()
    };

    known.get("/reports").is(200);

    in_parallel(8, |thread| {
        for number in 0..100 {
            let made_up = format!("ems_{thread:016x}{number:016x}");
            server.bearer(&made_up).get("/reports").is(401);
        }
    });
    assert_eq!(figure("ems_cache_sessions"), "ems_cache_sessions 1.0");

    let misses = figure("ems_cache_lookups_total{result=\"miss\"}");
    known.get("/reports").is(200);
    assert_eq!(figure("ems_cache_lookups_total{result=\"miss\"}"), misses);
}

#[test]
fn the_log_names_a_token_by_its_id_alone() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, "[log]\nrequests = 'all'");

    on_wiki(&server.bearer(&token.secret)).get("/").is(200);

    server.get(&format!("/{}", token.secret)).is(404);

    server.wait_for_log(&format!("user deploy, by the token {}", token.id));
    server.wait_for_log("there is no resource");
    assert!(!server.log().contains(&token.secret));
}
