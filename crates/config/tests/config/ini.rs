use std::time::Duration;

use ems_policy::DefaultAccess;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{assert_lines, load, rules};

#[test]
fn settings_are_honoured_and_the_rest_is_listed() {
    let text = "[Data]\nPassword=hunter2\nSessionTimeout = 90\n[server.keys] ; ours\nmastersecret = x;y#z=w\nAppSecret=\n\
        [Server.Connection.Dev]\nPort=9090\nHTTPS=0\n[Server.Roots]\nResources=/ems.dll/\n[Server.Limits]\nMaxUsers=5\n\
        [Server.Tenants]\nMultiTenantMode=0\n[Console.Connection.Dev]\nPort=8081\n[Server.Packages]\nC:\\a.bpl=A";
    let loaded = load("EMSSERVER.INI", text).unwrap();
    let (settings, policy) = (&loaded.settings, &loaded.settings.policy);
    assert!(settings.keys.master_secret.accepts(b"x;y#z=w") && !settings.keys.app_secret.is_set());
    assert_eq!(settings.server.listen.to_string(), "127.0.0.1:9090");
    assert_eq!(
        (policy.root.as_str(), policy.access.max_users),
        ("ems.dll", Some(5))
    );
    assert_eq!(policy.sessions.idle_timeout, Some(Duration::from_secs(90)));
    assert_eq!(
        (policy.access.default, policy.access.denied_status),
        (DefaultAccess::Public, 401)
    );
    assert_eq!(
        loaded.unused,
        [
            "[Data] Password",
            "[Console.Connection.Dev] Port",
            "[Server.Packages] C:\\a.bpl"
        ]
    );
}

#[test]
fn a_slip_loads_with_its_line_and_clean_spelling() {
    let text = "[Server.Authorization]\n;Users={\"public\":true}\nUsers={\"groups\", [\"a\"]}\nUsers.GetGroup={}";
    let loaded = load("a.ini", text).unwrap();
    assert_eq!(
        rules(&loaded),
        [
            r#"Users={"groups":["a"]}"#,
            r#"Users.GetGroup={"public":false}"#
        ]
    );
    assert_lines(
        &loaded.warnings,
        &[(3, r#"{"groups":["a"]}"#), (4, "not an endpoint")],
    );
}

#[test]
fn every_error_is_reported_in_one_run_and_no_secret_is() {
    let text = "[Server.Keys]\nAppSecret=[!APPSECRET]\nMasterSecrt=hunter2\nhunter2\n[Server.Authorization]\n\
        A={\"user\": [\"x\"]}\nB=\nC={}\nc={\"public\":true}\nUsers.DeletUser={}\n_Console={\"users\":[\"*\"]}\nD E={}";
    let rejected = load("a.ini", text).unwrap_err();
    let expected = [
        (2, "placeholder"),
        (3, "MasterSecret"),
        (4, "Key=Value"),
        (6, "\"users\""),
        (7, "empty"),
        (9, "a.ini:8"),
        (10, "Users.DeleteUser"),
        (11, "full control"),
        (12, "not a rule key"),
    ];
    assert_lines(&rejected.errors, &expected);
    assert!(
        rejected.to_string().contains("a.ini:6:4") && !rejected.to_string().contains("hunter2")
    );
}

#[test]
fn nothing_that_restricts_access_is_passed_over() {
    for (lines, says) in [
        ("[Server.Authorisation]\nA={}", "Server.Authorization"),
        ("[Authorization]\nA={}", "Server.Authorization"),
        ("[Server.Auth]\nA={}", "Server.Authorization"),
        ("[Sever.Keys]\nAppSecret=x", "Server.Keys"),
        ("[Server.Tenant]\nMultiTenantMode=1", "Server.Tenants"),
        ("[Server.Authorization\nA={}", "between [ and ]"),
        ("Server.Authorization]", "both brackets"),
        ("A={\"groups\":[\"x\"]}", "looks like a rule"),
        ("AppSecret=x", "belongs under [Server.Keys]"),
        ("SessionLiveTimeout=60", "sessions.max_age"),
    ] {
        assert_lines(
            &load("a.ini", &format!("[Server.Threads]\n{lines}"))
                .unwrap_err()
                .errors,
            &[(2, says)],
        );
    }
    for (lines, says) in [
        ("[Data]\nSessionTimout=5", "SessionTimeout"),
        ("[Data]\nSessionTimeout=soon", "whole number"),
        (
            "[Server.Keys]\nMasterSecret=same\nAppSecret=same",
            "equals the AppSecret",
        ),
    ] {
        assert_lines(
            &load("a.ini", &format!("[Server.Threads]\n{lines}"))
                .unwrap_err()
                .errors,
            &[(3, says)],
        );
    }
}

#[test]
fn a_file_without_server_sections_is_the_wrong_file() {
    for text in ["", "[Desktop]\nColour=blue"] {
        assert!(
            load("a.ini", text)
                .unwrap_err()
                .to_string()
                .contains("not an emsserver.ini")
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn whatever_surrounds_a_rule_it_is_loaded_or_the_file_is_refused(
        noise in r#"((\[Server\.Keys\]|\[Data\]|\[|\]|AppSecret|Port|A\.B|=|\{|\}|"users"|;|\u{a0}|\PC|\x00|\r){0,4}\n){0,4}"#
    ) {
        match load("a.ini", &format!("{noise}[Server.Authorization]\nKept={{}}\n{noise}")) {
            Ok(loaded) => prop_assert!(rules(&loaded).iter().any(|rule| rule.starts_with("Kept="))),
            Err(rejected) => prop_assert!(!rejected.errors.is_empty()),
        }
    }
}
