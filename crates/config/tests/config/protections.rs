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
        for (path, text) in paths.iter().zip(texts) {
            std::fs::write(path, text).unwrap();
        }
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

        assert!(lost.starts_with(key), "{line}: {lost}");
        assert!(lost.contains("b.toml"), "{line}: {lost}");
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
fn a_value_may_be_changed() {
    let before = [INI, "access.default = 'closed'"];
    let after = [INI, "access.default = 'public'"];

    assert_eq!(lost(before, after), None);
}

#[test]
fn a_value_may_be_moved_to_another_layer() {
    let moved = "keys.app_secret = 'from the lower layer'\nsessions.idle_timeout = '1m'";

    assert_eq!(lost([INI, ""], ["[Server.Keys]", moved]), None);
}

#[test]
fn a_setting_that_is_cut_off_the_ini_is_named() {
    let cut_off = INI.split("[Data]").next().unwrap();

    let lost = lost([INI, ""], [cut_off, ""]).unwrap();

    assert!(lost.starts_with("sessions.idle_timeout"), "{lost}");
}

#[test]
fn a_secret_that_turns_blank_in_the_ini_is_named() {
    let blank = INI.replace("from the lower layer", "");

    let lost = lost([INI, ""], [&blank, ""]).unwrap();

    assert!(lost.starts_with("keys.app_secret"), "{lost}");
}

#[test]
fn a_redirect_or_a_resources_protection_that_disappears_is_named() {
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
        let whole = format!("{resource}{ending}");

        let lost = lost([INI, &whole], [INI, resource]).unwrap_or_default();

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

        let repeated = format!("{header}{setting}");
        assert!(lost_from(&repeated, header).is_some(), "{setting}");

        let only_inherited = format!("{header}timeout = '9s'");
        assert_eq!(lost_from(&only_inherited, ""), None, "{setting}");
    }
}

#[test]
fn a_protection_that_a_site_loses_is_named() {
    let site = "[sites.Wiki]\nurl = 'https://wiki.test'\n";

    for line in [
        "endpoints = { A = '* a' }",
        "user_header = 'X-Who'",
        "secret = 'ours'",
    ] {
        let key = line.split(' ').next().unwrap();
        let whole = format!("{site}{line}");

        let named = lost([INI, &whole], [INI, site]).unwrap_or_default();
        assert!(named.starts_with(&format!("sites.wiki.{key}")), "{named}");
        assert_eq!(lost([INI, &whole], [INI, ""]), None);
    }
}

const SHARED: &str = "server.upstream = 'http://127.0.0.1:9000'\n";

fn lost_above(lower: &str, before: &str, after: &str) -> Option<String> {
    let lower = format!("{SHARED}{lower}");
    lost_in_files(["a.toml", "b.toml"], [&lower, before], [&lower, after])
}

#[test]
fn an_upstream_is_missed_if_its_secrets_would_go_to_another() {
    let own = "resources.Stock.upstream = 'http://127.0.0.1:9001'";

    for line in ["secret = 'between us'", "headers.X-Key = 'between us'"] {
        let cut_off = format!("resources.Stock.{line}\n");

        let lost = lost_above("", &format!("{cut_off}{own}"), &cut_off).unwrap_or_default();

        assert!(lost.starts_with("resources.stock.upstream"), "{lost}");
    }
    assert_eq!(lost_above("", own, "resources.Stock = {}"), None);
}

#[test]
fn one_fixed_header_of_several_is_missed() {
    for (table, owner) in [
        ("server.upstream_headers", "server.upstream"),
        ("resources.Stock.headers", "stock"),
    ] {
        let cut_off = format!("[{table}]\nX-One = '1'\n");
        let whole = format!("{cut_off}X-Role = 'reader'");

        let lost = lost_above("", &whole, &cut_off);

        assert_eq!(lost, Some(format!("the fixed header x-role of {owner}")));
        let changed = whole.replace("reader", "writer");
        assert_eq!(lost_above("", &whole, &changed), None);
    }
}

#[test]
fn a_resource_may_leave_the_shared_upstream_and_its_headers() {
    let shared = "server.upstream_headers.X-Key = 'old'";
    let moved = "resources.Stock.upstream = 'http://127.0.0.1:9001'";

    assert_eq!(lost_above(shared, "resources.Stock = {}", moved), None);
}

#[test]
fn a_setting_about_tenants_is_missed_only_if_something_wider_comes_to_light() {
    for (key, lower, upper, is_missed) in [
        ("anonymous_tenant", "true", "false", true),
        ("anonymous_tenant", "true", "['Get']", true),
        ("anonymous_tenant", "['Get']", "false", true),
        ("anonymous_tenant", "['Get', 'Post']", "['Get']", true),
        ("anonymous_tenant", "['get']", "['Get', 'Post']", false),
        ("anonymous_tenant", "false", "['Get']", false),
        ("anonymous_tenant", "['Get']", "true", false),
        ("pass_tenant", "true", "false", true),
        ("pass_tenant", "false", "false", false),
        ("pass_tenant", "false", "true", false),
    ] {
        let line = |value| format!("resources.Stock.{key} = {value}");

        let lost = lost_above(&line(lower), &line(upper), "");

        assert_eq!(lost.is_some(), is_missed, "{key}: {upper} over {lower}");
    }
}
