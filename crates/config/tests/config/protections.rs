//! Which settings may disappear from a running server's files unasked.

use ems_config::Sources;

const INI: &str = "[Server.Keys]\nAppSecret=from the lower layer\n[Data]\nSessionTimeout=60\n";

/// What is lost when the files, an ini and a TOML layer above it, are rewritten.
fn lost(before: [&str; 2], after: [&str; 2]) -> Option<String> {
    lost_in_files(["a.ini", "b.toml"], before, after)
}

fn lost_in_files(names: [&str; 2], before: [&str; 2], after: [&str; 2]) -> Option<String> {
    let folder = tempfile::tempdir().unwrap();
    let paths = names.map(|name| folder.path().join(name));
    let load = |texts: [&str; 2]| {
        paths
            .iter()
            .zip(texts)
            .for_each(|(path, text)| std::fs::write(path, text).unwrap());
        Sources::of_files(paths.to_vec()).load().unwrap()
    };
    load(before).protection_lost_in(&load(after))
}

#[test]
fn a_protective_setting_that_disappears_is_named() {
    for line in [
        "access.default = 'closed'",
        "access.creator_rights = false",
        "access.max_users = 5",
        "keys.application_id = 'shop'",
        "keys.app_secret = 'from the upper layer'",
        "keys.master_networks = ['10.0.0.0/8']",
        "server.trusted_proxies = ['10.0.0.1']",
        "server.upstream_secret = 'between us'",
        "server.root = 'api'",
        "sessions.idle_timeout = '30s'",
        "sessions.max_age = '1d'",
        "tenants.enabled = true",
        "throttle.per_name = 5",
        "throttle.window = '1d'",
        "passwords.cost = 14",
        "passwords.min_length = 12",
        "passwords.require_current = true",
        "audit.retention = 'never'",
    ] {
        let key = line.split(' ').next().unwrap();
        let lost = lost([INI, line], [INI, ""]).unwrap_or_default();
        assert!(
            lost.starts_with(key) && lost.contains("b.toml"),
            "{line}: {lost}"
        );
    }
}

#[test]
fn a_setting_that_protected_nothing_may_disappear() {
    for line in [
        "access.default = 'public'",
        "access.denied_status = 403",
        "server.cors_origins = ['*']",
        "server.upstream = 'http://127.0.0.1:9000'",
        "keys.metrics_token = 'long enough for a token'",
        "sessions.idle_timeout = 'never'",
        "throttle.per_name = 0",
        "throttle.per_name = 1000",
        "passwords.cost = 4",
        "log.requests = 'all'",
        "resources.Stock = { upstream = 'http://127.0.0.1:9000', secret = 'between us' }",
    ] {
        assert_eq!(lost([INI, line], [INI, ""]), None, "{line}");
    }
}

#[test]
fn a_value_may_be_changed_or_moved_to_another_layer() {
    assert_eq!(
        lost(
            [INI, "access.default = 'closed'"],
            [INI, "access.default = 'public'"]
        ),
        None
    );
    assert_eq!(
        lost(
            [INI, ""],
            [
                "[Server.Keys]",
                "keys.app_secret = 'from the lower layer'\nsessions.idle_timeout = '1m'"
            ]
        ),
        None
    );
}

#[test]
fn the_inis_own_settings_count() {
    let cut_off = INI.split("[Data]").next().unwrap();
    let blank = INI.replace("from the lower layer", "");

    assert!(
        lost([INI, ""], [cut_off, ""])
            .unwrap()
            .starts_with("sessions.idle_timeout")
    );
    assert!(
        lost([INI, ""], [&blank, ""])
            .unwrap()
            .starts_with("keys.app_secret")
    );
}

#[test]
fn so_do_redirects_and_what_protects_a_resource() {
    let resource = "[resources.Stock]\nupstream = 'http://127.0.0.1:9000'\n";
    for (ending, says) in [
        ("secret = 'between us'", "resources.stock.secret"),
        ("send_groups = []", "resources.stock.send_groups"),
        (
            "endpoints.Purge = 'POST purge'",
            "resources.stock.endpoints",
        ),
        (
            "[redirects]\n'Users.LoginUser' = 'Stock'",
            "the redirect of users.loginuser",
        ),
    ] {
        let lost = lost([INI, &format!("{resource}{ending}")], [INI, resource]).unwrap_or_default();
        assert!(lost.starts_with(says), "{ending}: {lost}");
    }
}

#[test]
fn what_a_resource_has_from_an_earlier_layer_is_not_the_later_ones_own() {
    let header = "[resources.Stock]\n";
    for setting in [
        "secret = 'between us'",
        "send_groups = []",
        "endpoints.Purge = 'POST purge'",
    ] {
        let lower = format!("{header}upstream = 'http://127.0.0.1:9000'\n{setting}");
        let lost_from = |before: &str, after: &str| {
            lost_in_files(["a.toml", "b.toml"], [&lower, before], [&lower, after])
        };

        assert!(
            lost_from(&format!("{header}{setting}"), header).is_some(),
            "{setting}"
        );
        assert_eq!(
            lost_from(&format!("{header}timeout = '9s'"), ""),
            None,
            "{setting}"
        );
    }
}
