//! The settings that a reload cannot change.

use ems_config::Settings;

/// Those of them that differ, by their names in the log.
pub(super) fn needing_restart(old: &Settings, new: &Settings) -> Vec<&'static str> {
    let mut changed = Vec::new();

    if old.server.listen != new.server.listen {
        changed.push("server.listen");
    }
    if old.server.tls_cert.is_some() != new.server.tls_cert.is_some() {
        changed.push("whether HTTPS is on");
    }
    if old.console_listen != new.console_listen {
        changed.push("console.listen");
    }
    if old.log.json != new.log.json {
        changed.push("log.format");
    }
    if old.server.hashing_queue != new.server.hashing_queue {
        changed.push("server.hashing_queue");
    }

    if old.database.exposed_url() != new.database.exposed_url() {
        changed.push("database.url");
    }
    if old.database.data_dir != new.database.data_dir {
        changed.push("database.data_dir");
    }
    if old.database.pool_size != new.database.pool_size {
        changed.push("database.pool_size");
    }
    if old.database.outage_grace != new.database.outage_grace {
        changed.push("database.outage_grace");
    }

    changed
}

#[cfg(test)]
mod tests {
    use ems_config::Sources;

    use super::needing_restart;

    const HTTPS: &str = "server = { tls_cert = 'cert.pem', tls_key = 'key.pem' }";

    /// What is named when a file's text changes from `before` to `after`.
    fn named(before: &str, after: &str) -> Vec<&'static str> {
        let folder = ems_testkit::scratch();
        let path = folder.path().join("ems.toml");
        let load = |toml: &str| {
            std::fs::write(&path, toml).unwrap();
            let sources = Sources::of_files(vec![path.clone()]);
            sources.load().unwrap().settings
        };

        needing_restart(&load(before), &load(after))
    }

    #[test]
    fn each_setting_that_needs_a_restart_is_named_when_it_alone_changes() {
        for (setting, before, after) in [
            ("server.listen", "'127.0.0.1:8001'", "'127.0.0.1:8002'"),
            ("console.listen", "'127.0.0.1:8001'", "'127.0.0.1:8002'"),
            ("server.hashing_queue", "10", "20"),
            ("log.format", "'text'", "'json'"),
            ("database.url", "'postgres:///a'", "'postgres:///b'"),
            ("database.data_dir", "'a'", "'b'"),
            ("database.pool_size", "3", "4"),
            ("database.outage_grace", "'1m'", "'5m'"),
        ] {
            let before = format!("{setting} = {before}");
            let after = format!("{setting} = {after}");

            assert_eq!(named(&before, &after), [setting]);
        }
    }

    #[test]
    fn turning_https_on_or_off_is_named() {
        assert_eq!(named("", HTTPS), ["whether HTTPS is on"]);
        assert_eq!(named(HTTPS, ""), ["whether HTTPS is on"]);
    }

    #[test]
    fn settings_that_change_together_are_all_named() {
        let after = "log.format = 'json'\ndatabase.pool_size = 3";

        assert_eq!(named("", after), ["log.format", "database.pool_size"]);
    }

    #[test]
    fn a_setting_that_reloads_live_names_nothing() {
        for (setting, before, after) in [
            ("authorization.Users.groups", "['staff']", "['admin']"),
            ("keys.app_secret", "'first'", "'second'"),
            ("server.trusted_proxies", "['127.0.0.1']", "['127.0.0.2']"),
        ] {
            let before = format!("{setting} = {before}");
            let after = format!("{setting} = {after}");

            let named = named(&before, &after);
            assert!(named.is_empty(), "{setting}: {named:?}");
        }
    }

    #[test]
    fn another_path_of_the_certificate_names_nothing() {
        let renewed = "server = { tls_cert = 'new-cert.pem', tls_key = 'new-key.pem' }";

        let named = named(HTTPS, renewed);
        assert!(named.is_empty(), "{named:?}");
    }
}
