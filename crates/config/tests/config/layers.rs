use ems_config::{Loaded, Rejected};
use ems_policy::DefaultAccess;
use secrecy::ExposeSecret;

use crate::{load_with, rules};

const INI: &[u8] = b"[Server.Keys]\nAppSecret=from-ini\n[Server.Connection.Dev]\nPort=9000\n[Server.Authorization]\nA={}\nB={}";

fn with_variables(files: &[(&str, &[u8])], variables: &[(&str, &str)]) -> Result<Loaded, Rejected> {
    load_with(files, |sources| {
        sources.with_variables(
            variables
                .iter()
                .map(|(name, value)| (name.to_string(), value.to_string())),
        )
    })
}

#[test]
fn the_later_file_wins_key_by_key_and_rad_defaults_lie_below_all() {
    let first = b"[server]\nlisten = '0.0.0.0:1'\n[access]\ndefault = 'closed'";
    let last = b"[keys]\napp_secret = ' '\n[authorization]\na = { public = true }";
    let loaded = with_variables(
        &[("first.toml", first), ("b.ini", INI), ("last.toml", last)],
        &[],
    )
    .unwrap();
    let settings = &loaded.settings;
    assert_eq!(settings.server.listen.to_string(), "0.0.0.0:9000");
    assert_eq!(
        (
            settings.policy.access.default,
            settings.policy.access.denied_status
        ),
        (DefaultAccess::Closed, 401)
    );
    assert_eq!(
        rules(&loaded),
        [r#"a={"public":true}"#, r#"B={"public":false}"#]
    );
    assert!(settings.keys.app_secret.accepts(b"from-ini"));
}

#[test]
fn flags_beat_variables_which_beat_files() {
    let variables = [
        ("EMS_SERVER_LISTEN", "127.0.0.1:2"),
        ("EMS_KEYS_APP_SECRET", "from-env"),
        ("EMS_PASSWORDS_COST", "5"),
    ];
    let settings = load_with(&[("a.ini", INI)], |sources| {
        let variables = variables.map(|(name, value)| (name.to_owned(), value.to_owned()));
        sources.with_variables(variables).with_flag(
            "server.listen",
            "--listen",
            Some("localhost:3".into()),
        )
    })
    .unwrap()
    .settings;
    assert_eq!(
        (
            settings.server.listen.port(),
            settings.policy.passwords.cost
        ),
        (3, 5)
    );
    assert!(
        settings.keys.app_secret.accepts(b"from-env")
            && !settings.keys.app_secret.accepts(b"from-ini")
    );
}

#[test]
fn database_url_counts_only_when_nothing_else_names_a_database() {
    let url = |variables: &[(&str, &str)]| {
        with_variables(&[], variables)
            .unwrap()
            .settings
            .database
            .url
            .map(|url| url.expose_secret().to_owned())
    };
    assert_eq!(url(&[("DATABASE_URL", "a")]).as_deref(), Some("a"));
    assert_eq!(
        url(&[("DATABASE_URL", "a"), ("EMS_DATABASE_URL", "b")]).as_deref(),
        Some("b")
    );
    assert_eq!(url(&[("DATABASE_URL", "a"), ("EMS_DATA_DIR", "/x")]), None);
}

#[test]
fn a_misspelt_key_variable_is_an_error() {
    let message = with_variables(&[], &[("EMS_KEYS_APPSECRET", "x")])
        .unwrap_err()
        .to_string();
    assert!(message.contains("EMS_KEYS_APP_SECRET"), "{message}");
}

#[test]
fn secrets_come_as_lists_digests_and_files() {
    let digest = format!("sha256:{}", ems_domain::SecretDigest::of("hidden").to_hex());
    let text = format!("[keys]\napp_secret = ['old', '{digest}']\nmaster_secret_file = 'master'");
    let keys = with_variables(
        &[
            ("a.toml", text.as_bytes()),
            ("master", b"\xEF\xBB\xBFone\r\ntwo\r\n"),
        ],
        &[],
    )
    .unwrap()
    .settings
    .keys;
    assert!(keys.app_secret.accepts(b"old") && keys.app_secret.accepts(b"hidden"));
    assert!(
        !keys.app_secret.accepts(digest.as_bytes())
            && !keys.app_secret.accepts(&digest.as_bytes()[7..])
    );
    assert!(keys.master_secret.accepts(b"one") && keys.master_secret.accepts(b"two"));

    let empty = with_variables(&[("a.toml", text.as_bytes()), ("master", b"\n")], &[]).unwrap_err();
    assert!(empty.to_string().contains("it is empty"));
}
