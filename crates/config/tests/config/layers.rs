use ems_config::{Loaded, Rejected, Sources};
use ems_domain::SecretDigest;
use ems_policy::DefaultAccess;
use secrecy::ExposeSecret;

use crate::{load_files, load_with, rules};

const INI: &[u8] = b"\
    [Server.Keys]\n\
    AppSecret=from-ini\n\
    [Server.Connection.Dev]\n\
    Port=9000\n\
    [Server.Authorization]\n\
    A={}\n\
    B={}";

fn with_variables(sources: Sources, variables: &[(&str, &str)]) -> Sources {
    let owned = variables
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string()));
    sources.with_variables(owned)
}

fn load_variables(variables: &[(&str, &str)]) -> Result<Loaded, Rejected> {
    load_with(&[], |sources| with_variables(sources, variables))
}

fn ini_between_two_toml_files() -> Loaded {
    let first = b"[server]\nlisten = '0.0.0.0:1'\n[access]\ndefault = 'closed'";
    let last = b"[keys]\napp_secret = ' '\n[authorization]\na = { public = true }";

    load_files(&[("first.toml", first), ("b.ini", INI), ("last.toml", last)]).unwrap()
}

#[test]
fn the_later_file_wins_key_by_key() {
    let loaded = ini_between_two_toml_files();

    assert_eq!(loaded.settings.server.listen.to_string(), "0.0.0.0:9000");
    assert_eq!(
        rules(&loaded),
        [r#"a={"public":true}"#, r#"B={"public":false}"#]
    );
}

#[test]
fn rad_servers_defaults_lie_below_all_files() {
    let access = ini_between_two_toml_files().settings.policy.access;

    assert_eq!(access.default, DefaultAccess::Closed);
    assert_eq!(access.denied_status, 401);
}

#[test]
fn a_blank_secret_overrides_nothing() {
    let keys = ini_between_two_toml_files().settings.keys;

    assert!(keys.app_secret.accepts(b"from-ini"));
}

#[test]
fn flags_beat_variables_which_beat_files() {
    let variables = [
        ("EMS_SERVER_LISTEN", "127.0.0.1:2"),
        ("EMS_KEYS_APP_SECRET", "from-env"),
        ("EMS_PASSWORDS_COST", "5"),
    ];
    let listen = Some("localhost:3".to_owned());

    let loaded = load_with(&[("a.ini", INI)], |sources| {
        with_variables(sources, &variables).with_flag("server.listen", "--listen", listen)
    });

    let settings = loaded.unwrap().settings;
    assert_eq!(settings.server.listen.port(), 3);
    assert_eq!(settings.policy.passwords.cost, 5);
    assert!(settings.keys.app_secret.accepts(b"from-env"));
    assert!(!settings.keys.app_secret.accepts(b"from-ini"));
}

#[test]
fn database_url_counts_only_when_nothing_else_names_a_database() {
    let url = |variables: &[(&str, &str)]| {
        let database = load_variables(variables).unwrap().settings.database;
        database.url.map(|url| url.expose_secret().to_owned())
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
    let rejected = load_variables(&[("EMS_KEYS_APPSECRET", "x")]).unwrap_err();

    let message = rejected.to_string();
    assert!(message.contains("EMS_KEYS_APP_SECRET"), "{message}");
}

#[test]
fn a_list_of_secrets_may_hold_a_digest_which_is_no_secret_itself() {
    let digits = SecretDigest::of("hidden").to_hex();
    let digest = format!("sha256:{digits}");
    let text = format!("[keys]\napp_secret = ['old', '{digest}']");

    let loaded = load_files(&[("a.toml", text.as_bytes())]).unwrap();

    let app_secret = loaded.settings.keys.app_secret;
    assert!(app_secret.accepts(b"old"));
    assert!(app_secret.accepts(b"hidden"));
    assert!(!app_secret.accepts(digest.as_bytes()));
    assert!(!app_secret.accepts(digits.as_bytes()));
}

fn load_master_secret_file(content: &[u8]) -> Result<Loaded, Rejected> {
    let toml = b"[keys]\nmaster_secret_file = 'master'";
    load_files(&[("a.toml", toml), ("master", content)])
}

#[test]
fn each_line_of_a_secrets_file_is_a_secret() {
    let loaded = load_master_secret_file(b"\xEF\xBB\xBFone\r\ntwo\r\n").unwrap();

    let master_secret = loaded.settings.keys.master_secret;
    assert!(master_secret.accepts(b"one"));
    assert!(master_secret.accepts(b"two"));
}

#[test]
fn an_empty_secrets_file_is_an_error() {
    let rejected = load_master_secret_file(b"\n").unwrap_err();

    assert!(rejected.to_string().contains("it is empty"));
}
