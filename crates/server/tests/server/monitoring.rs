//! Metrics and the log.

use ems_testkit::{MASTER, PASSWORD, Upstream};
use serde_json::Value;

use crate::{public_gateway, query, serve};

/// One test, since the refused requests for the metrics are among those that they count.
#[test]
fn metrics_need_a_credential_and_have_bounded_labels() {
    let (_site, server) = public_gateway(
        &Upstream::echo(),
        "keys.metrics_token = 'token-for-prometheus'\nauthorization.Reports = {}",
    );
    let ana = server.user("ana", &[]);

    for path in [
        "/reports",
        "/reports",
        "/country",
        "/made-up-1",
        "/made-up-2",
        "/made/../up",
    ] {
        ana.get(path);
    }

    for client in [
        &server,
        &ana.client,
        &server.with("Authorization", "Bearer wrong"),
        &server.with_key("Master-Secret", "token-for-prometheus"),
    ] {
        client.get("/_ems/metrics").is(401);
    }
    server.master().get("/_ems/metrics").is(200);

    let prometheus = server.with("Authorization", "Bearer token-for-prometheus");
    let metrics = prometheus.get("/_ems/metrics").is(200).text;
    for line in [
        r#"ems_decisions_total{endpoint="Reports.Get",outcome="denied"} 2"#,
        r#"ems_decisions_total{endpoint="Country.Get",outcome="allowed"} 1"#,
        r#"ems_decisions_total{endpoint="other",outcome="allowed"} 2"#,
        r#"ems_decisions_total{endpoint="none",outcome="refused"} 5"#,
        r#"ems_cache_lookups_total{result="hit"} 4"#,
        r#"ems_cache_lookups_total{result="miss"} 1"#,
        r#"ems_request_duration_seconds_bucket{le="+Inf"} 13"#,
        "ems_hashing_queue 0",
        "ems_pool_waiting 0",
        "ems_lease_seconds ",
    ] {
        let is_listed = metrics.lines().any(|found| found.starts_with(line));
        assert!(is_listed, "{line} in:\n{metrics}");
    }
    assert!(!metrics.contains("made"));
    assert!(!metrics.contains("ana"));
}

#[test]
fn guessing_shows_in_the_metrics() {
    let (_site, server) = serve("throttle.per_name_and_address = 2");

    for status in [401, 401, 429] {
        server.try_login("ana", "guess").is(status);
    }

    let metrics = server.master().get("/_ems/metrics").text;
    assert!(metrics.contains("ems_failed_logins_total 2\n"), "{metrics}");
    assert!(metrics.contains("ems_throttled_total 1\n"), "{metrics}");
}

#[test]
fn a_refusal_is_logged_as_json_with_its_id_and_reason() {
    let (_site, server) =
        serve("log = { format = 'json', requests = 'refused' }\nauthorization.Reports = {}");
    let ana = server.user("ana", &[]);

    let refusal = ana.get("/reports?secret=in-the-query").is(403);

    let log = server.stop().stderr;
    let requests: Vec<_> = log
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .filter(|line| line["status"].is_number())
        .collect();
    assert_eq!(requests.len(), 1, "{log}");

    let line = &requests[0];
    assert_eq!(line["request_id"], refusal.header("x-request-id").unwrap());
    assert_eq!(line["caller"], "user ana");
    assert_eq!(line["endpoint"], "Reports.Get");
    assert!(line["decision"].as_str().unwrap().contains("site.toml:2"));

    for secret in [&ana.token, PASSWORD, MASTER, "in-the-query"] {
        assert!(!log.contains(secret), "{secret}");
    }
}

#[test]
fn users_text_cannot_forge_a_log_line() {
    let (_site, server) = serve("log.requests = 'all'");
    let forged = "x\n2026-01-01T00:00:00Z ERROR forged\u{1b}[2J\u{2028}";

    server.try_login(forged, "x").is(400);
    let eve = server.user("eve\u{2028}forged", &[]);
    eve.get("/users/me").is(200);
    let path = format!("/users?{}", query(&[("limit", forged)]));
    server.master().get(&path).is(400);

    let log = server.stop().stderr;
    assert_eq!(log.matches("forged").count(), 3);
    assert!(!log.contains(['\u{1b}', '\u{2028}']), "{log}");
    let has_forged_line = log.lines().any(|line| line.starts_with("2026-01-01"));
    assert!(!has_forged_line, "{log}");
}
