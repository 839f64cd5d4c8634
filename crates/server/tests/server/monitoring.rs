use ems_testkit::{MASTER, PASSWORD, Site, Upstream};
use serde_json::Value;

use crate::{public_gateway, serve};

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
    let metrics = server
        .with("Authorization", "Bearer token-for-prometheus")
        .get("/_ems/metrics")
        .is(200)
        .text;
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
        assert!(
            metrics.lines().any(|found| found.starts_with(line)),
            "{line} in:\n{metrics}"
        );
    }
    assert!(!metrics.contains("made") && !metrics.contains("ana"));
}

#[test]
fn guessing_shows_in_the_metrics() {
    let (_site, server) = serve("throttle.per_name_and_address = 2");
    assert_eq!(
        [0; 3].map(|_| server.try_login("ana", "guess").status),
        [401, 401, 429]
    );
    let metrics = server.master().get("/_ems/metrics").text;
    assert!(
        metrics.contains("ems_failed_logins_total 2\n")
            && metrics.contains("ems_throttled_total 1\n"),
        "{metrics}"
    );
}

#[test]
fn a_refusal_is_logged_as_json_with_its_id_and_reason() {
    let (_site, server) =
        serve("log = { format = 'json', requests = 'refused' }\nauthorization.Reports = {}");
    let ana = server.user("ana", &[]);
    let refusal = ana.get("/reports?secret=in-the-query").is(403);
    let log = server.stop().stderr;
    let lines: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let [line] = lines
        .iter()
        .filter(|line| line["status"].is_number())
        .collect::<Vec<_>>()[..]
    else {
        panic!("{log}")
    };
    assert_eq!(
        [&line["request_id"], &line["caller"], &line["endpoint"]],
        [
            refusal.header("x-request-id").unwrap(),
            "user ana",
            "Reports.Get"
        ]
    );
    assert!(line["decision"].as_str().unwrap().contains("site.toml:2"));
    assert!(
        [&ana.token, PASSWORD, MASTER, "in-the-query"]
            .iter()
            .all(|secret| !log.contains(secret))
    );
}

#[test]
fn users_text_cannot_forge_a_log_line() {
    let (_site, server) = serve("log.requests = 'all'");
    let forged = "x\n2026-01-01T00:00:00Z ERROR forged\u{1b}[2J\u{2028}";
    server.try_login(forged, "x").is(400);
    server
        .user("eve\u{2028}forged", &[])
        .get("/users/me")
        .is(200);
    server
        .master()
        .get(&format!("/users?{}", crate::query(&[("limit", forged)])))
        .is(400);
    let log = server.stop().stderr;
    assert_eq!(log.matches("forged").count(), 3);
    assert!(
        !log.contains(['\u{1b}', '\u{2028}'])
            && !log.lines().any(|line| line.starts_with("2026-01-01")),
        "{log}"
    );
}

#[test]
fn keys_rotate_without_a_gap_and_weak_settings_are_warned_of() {
    let site = Site::new("keys.app_secret_file = 'app.secret'\nserver.listen = '0.0.0.0:8080'");
    site.write("app.secret", "short\n");
    let warnings = site
        .program("ems-server")
        .arg("--check")
        .exits(0, "short enough to guess")
        .stderr;
    assert!(warnings.contains("without TLS"));

    let server = site.server();
    let fresh = site.ctl("secret --json").ok().json();
    let (new, digest) = (
        fresh["secret"].as_str().unwrap(),
        fresh["digest"].as_str().unwrap(),
    );
    let statuses = || {
        ["short", new, digest].map(|secret| server.with_key("App-Secret", secret).get("/").status)
    };
    for (file, expected) in [
        (format!("short\n{digest}"), [200, 200, 401]),
        (digest.to_owned(), [401, 200, 401]),
    ] {
        site.write("app.secret", file);
        ems_testkit::wait_until("the new keys", || statuses() == expected);
    }
}
