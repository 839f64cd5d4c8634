use std::time::Duration;

use ems_policy::DefaultAccess;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{assert_lines, errors, load, rules};

const TYPICAL: &str = "\
    [Data]\n\
    Password=hunter2\n\
    SessionTimeout = 90\n\
    [server.keys] ; ours\n\
    mastersecret = x;y#z=w\n\
    AppSecret=\n\
    [Server.Connection.Dev]\n\
    Port=9090\n\
    HTTPS=0\n\
    [Server.Roots]\n\
    Resources=/ems.dll/\n\
    [Server.Limits]\n\
    MaxUsers=5\n\
    [Server.Tenants]\n\
    MultiTenantMode=0\n\
    [Console.Connection.Dev]\n\
    Port=8081\n\
    [Server.Packages]\n\
    C:\\a.bpl=A";

#[test]
fn settings_are_honoured() {
    let settings = load("EMSSERVER.INI", TYPICAL).unwrap().settings;
    let policy = &settings.policy;

    assert!(settings.keys.master_secret.accepts(b"x;y#z=w"));
    assert!(!settings.keys.app_secret.is_set());
    assert_eq!(settings.server.listen.to_string(), "127.0.0.1:9090");
    assert_eq!(policy.root, "ems.dll");
    assert_eq!(policy.access.max_users, Some(5));
    assert_eq!(policy.sessions.idle_timeout, Some(Duration::from_secs(90)));
}

#[test]
fn rad_servers_defaults_apply() {
    let settings = load("EMSSERVER.INI", TYPICAL).unwrap().settings;

    assert_eq!(settings.policy.access.default, DefaultAccess::Public);
    assert_eq!(settings.policy.access.denied_status, 401);
}

#[test]
fn settings_that_mean_nothing_here_are_listed() {
    let loaded = load("EMSSERVER.INI", TYPICAL).unwrap();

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
    let text = "\
        [Server.Authorization]\n\
        ;Users={\"public\":true}\n\
        Users={\"groups\", [\"a\"]}\n\
        Users.GetGroup={}";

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

const FULL_OF_ERRORS: &str = "\
    [Server.Keys]\n\
    AppSecret=[!APPSECRET]\n\
    MasterSecrt=hunter2\n\
    hunter2\n\
    [Server.Authorization]\n\
    A={\"user\": [\"x\"]}\n\
    B=\n\
    C={}\n\
    c={\"public\":true}\n\
    Users.DeletUser={}\n\
    _Console={\"users\":[\"*\"]}\n\
    D E={}";

#[test]
fn every_error_is_reported_in_one_run() {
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

    assert_lines(&errors("a.ini", FULL_OF_ERRORS), &expected);
}

#[test]
fn the_report_gives_places_and_quotes_no_secret() {
    let report = load("a.ini", FULL_OF_ERRORS).unwrap_err().to_string();

    assert!(report.contains("a.ini:6:4"), "{report}");
    assert!(!report.contains("hunter2"), "{report}");
}

#[test]
fn a_restriction_outside_its_section_is_not_passed_over() {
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
        let text = format!("[Server.Threads]\n{lines}");

        assert_lines(&errors("a.ini", &text), &[(2, says)]);
    }
}

#[test]
fn a_faulty_restriction_in_its_section_is_not_passed_over() {
    for (lines, says) in [
        ("[Data]\nSessionTimout=5", "SessionTimeout"),
        ("[Data]\nSessionTimeout=soon", "whole number"),
        (
            "[Server.Keys]\nMasterSecret=same\nAppSecret=same",
            "equals the AppSecret",
        ),
    ] {
        let text = format!("[Server.Threads]\n{lines}");

        assert_lines(&errors("a.ini", &text), &[(3, says)]);
    }
}

#[test]
fn a_file_without_server_sections_is_the_wrong_file() {
    for text in ["", "[Desktop]\nColour=blue"] {
        let report = load("a.ini", text).unwrap_err().to_string();

        assert!(report.contains("not an emsserver.ini"), "{report}");
    }
}

/// A few lines, made of the pieces of an INI file and of any other characters.
const NOISE: &str = concat!(
    r#"((\[Server\.Keys\]|\[Data\]|\[|\]|AppSecret|Port|A\.B|=|\{|\}|"users"|;"#,
    r#"|\u{a0}|\PC|\x00|\r){0,4}\n){0,4}"#,
);

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_surrounds_a_rule_it_is_loaded_or_the_file_is_refused(noise in NOISE) {
        let text = format!("{noise}[Server.Authorization]\nKept={{}}\n{noise}");

        match load("a.ini", &text) {
            Ok(loaded) => prop_assert!(rules(&loaded).iter().any(|rule| rule.starts_with("Kept="))),
            Err(rejected) => prop_assert!(!rejected.errors.is_empty()),
        }
    }
}
