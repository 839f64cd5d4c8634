use ems_policy::*;

use crate::route;

fn policy_with(endpoints: &[(&str, &str)]) -> Policy {
    let settings = PolicySettings {
        resources: vec![DeclaredResource::new("App", endpoints.iter().copied()).unwrap()],
        ..PolicySettings::default()
    };
    Policy::new(settings, [])
}

#[test]
fn the_narrower_pattern_wins_in_whatever_order_they_are_declared() {
    let mut endpoints = [
        ("All", "* {**}"),
        ("Below", "PUT {*}"),
        ("Admin", "* admin/{**}"),
        ("AdminPage", "GET admin/{**}"),
        ("AdminHome", "* admin"),
        ("Refs", "* {**}/refs"),
        ("InfoRefs", "* {**}/info/refs"),
        ("Blob", "GET v2/{**}/blobs/{digest}"),
    ];

    for _ in 0..endpoints.len() {
        endpoints.rotate_left(1);
        let policy = policy_with(&endpoints);

        for (request, name) in [
            ("MKCOL /app", "All"),
            ("PUT /app", "All"),
            ("PUT /app/a/b", "Below"),
            ("GET /app/admin/", "AdminHome"),
            ("HEAD /app/ADMIN/a/b", "AdminPage"),
            ("PURGE /app/admin/refs", "Admin"),
            ("GET /app/administrator", "All"),
            ("PUT /app/refs", "Refs"),
            ("GET /app/a.git/refs", "Refs"),
            ("GET /app/a/b.git/info/refs", "InfoRefs"),
            ("GET /app/v2/blobs/7", "Blob"),
            ("GET /app/v2/a/b/blobs/7", "Blob"),
            ("GET /app/v2/blobs", "All"),
        ] {
            let route = route(&policy, request);
            assert_eq!(route.endpoint.key.endpoint(), Some(name), "{request}");
        }
    }
}

#[test]
fn any_method_is_not_one_that_an_upstream_could_take_for_another() {
    let policy = policy_with(&[("All", "* {**}")]);

    for method in ["post", "Get", "CONNECT"] {
        let routed = policy.route(method, "/app/x");
        assert!(matches!(routed, Err(RouteError::NoEndpoint(_))), "{method}");
    }
}

#[test]
fn a_fixed_segment_after_any_depth_is_meant_as_it_stands() {
    let policy = policy_with(&[("Csv", "GET {**}/all.csv"), ("Page", "GET {**}/all")]);

    let route = route(&policy, "GET /app/a/b/all.csv");
    assert_eq!(route.endpoint.key.as_str(), "App.Csv");
}

#[test]
fn an_extension_on_the_last_segment_alone_cannot_hide_an_endpoint() {
    let policy = policy_with(&[("Purge", "POST v1.0/purge")]);

    let routed = policy.route("POST", "/app/v1.0/purge.json");
    assert!(matches!(routed, Err(RouteError::Ambiguous(_))));
}

#[test]
fn a_bad_pattern_is_refused_with_its_cause() {
    for (text, cause) in [
        ("GET {**}/a/{**}", "bad segment"),
        ("GET {**}/{*}", "bad segment"),
        ("GET {*}/a", "bad segment"),
        ("* admin/**", "{**}"),
        ("report", "must start with"),
        ("** admin", "must start with"),
    ] {
        let error = Pattern::parse(text).unwrap_err();
        assert!(error.0.contains(cause), "{text}: {error}");
    }
}

#[test]
fn two_spellings_of_one_pattern_cannot_be_told_apart() {
    let endpoints = [("One", "GET a/{*}"), ("Other", "GET a/{x}/{**}")];

    let error = DeclaredResource::new("App", endpoints).unwrap_err();
    assert!(error.0.contains("cannot be told apart"), "{error}");
}

#[test]
fn parameters_are_found_on_both_sides_of_any_depth() {
    let pattern = Pattern::parse("GET {a}/{**}/x/{b}").unwrap();

    for (path, rest) in [("/app/1/x/2/", ""), ("/app/1/p/q%2F/x/2", "p/q%2F")] {
        let expected = [("a", "1".into()), ("rest", rest.into()), ("b", "2".into())];
        assert_eq!(pattern.parameters(path), expected);
    }
}
