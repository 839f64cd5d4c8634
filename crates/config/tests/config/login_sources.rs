//! `[ldap.NAME]` and `[oidc.NAME]`.

use super::{errors, load, load_files};

const LDAP: &str = "[ldap.corp]
kind = 'active-directory'
url = 'ldaps://dc1.example.com'
base_dn = 'OU=People,DC=example,DC=com'
admit = ['CN=Staff,DC=example,DC=com']
";

const OIDC: &str = "signin.url = 'https://id.example.com'
[oidc.company]
issuer = 'https://login.example.com'
client_id = 'ems'
client_secret = 'sesame'
admit = { groups = ['staff'] }
";

/// `key =` alone removes its line.
fn with(section: &str, line: &str) -> String {
    let key = format!("{} =", line.split(" =").next().unwrap());
    let mut lines: Vec<_> = section
        .lines()
        .filter(|old| !old.starts_with(&key))
        .collect();

    if line != key {
        lines.push(line);
    }
    lines.join("\n")
}

#[track_caller]
fn assert_refused(section: &str, cases: &[(&str, &str)]) {
    for (line, says) in cases {
        let found = errors("ems.toml", &with(section, line));

        assert_eq!(found.len(), 1, "{line}: {found:?}");
        assert!(found[0].message.contains(says), "{line}: {found:?}");
        assert!(!found[0].message.contains("sesame"), "{line}: {found:?}");
    }
}

#[test]
fn the_kind_chooses_the_attributes() {
    let settings = load("ems.toml", LDAP).unwrap().settings;

    let directory = &settings.directories[0];
    assert_eq!(
        directory.login_attributes,
        ["sAMAccountName", "userPrincipalName"]
    );
    assert_eq!(directory.group_base_dn.as_str(), "DC=example,DC=com");
    assert_eq!(directory.urls[0].port, 636);
    assert_eq!(directory.source.recheck.as_secs(), 30);
    assert_eq!(directory.source.outage_grace.as_secs(), 3600);
}

#[test]
fn a_wrong_setting_of_a_directory_is_named() {
    assert_refused(
        LDAP,
        &[
            ("admit =", "ldap.corp.admit is missing"),
            ("admit = []", "admit is an empty list"),
            ("admit = ['Staff']", "not a whole DN"),
            ("url = 'dc1.example.com'", "ldap.corp.url must be like"),
            ("url = 'ldaps://'", "url must be like"),
            ("url = 'ldaps://ems:sesame@dc1'", "url must be like"),
            ("url = 'ldaps://dc1:99999'", "url must be like"),
            ("url = 'ldaps://dc1/DC=example'", "url must be like"),
            (
                "bind_dn = 'ems@example.com'",
                "bind_password_file is missing",
            ),
            ("bind_password = 'sesame'", "bind_dn is missing"),
            ("user_filter = '(uid=a'", "must be an LDAP filter"),
            ("user_filter = '(uid=%s)'", "takes no placeholder"),
            ("name_attribute = 'uid)(x'", "not the name of an attribute"),
            ("groups = { 'CN=a' = '*' }", "is reserved"),
            ("recheck = '1h'", "at least twice recheck"),
            ("ca_file = 'missing'", "ca_file names"),
            ("basedn = 'DC=a'", "did you mean \"base_dn\""),
        ],
    );
}

#[test]
fn the_port_of_a_global_catalog_gets_a_warning() {
    let warns = |line| {
        let loaded = load("ems.toml", &with(LDAP, line)).unwrap();
        format!("{:?}", loaded.warnings).contains("global catalog")
    };

    assert!(warns("url = 'ldaps://dc1:3269'"));
    assert!(!warns("url = 'ldaps://dc1:636'"));
}

#[test]
fn a_wrong_setting_of_a_provider_is_named() {
    assert_refused(
        OIDC,
        &[
            ("admit =", "oidc.company.admit is missing"),
            ("admit = {}", "must be \"anyone\""),
            ("admit = { groups = [] }", "must give \"groups\""),
            ("admit = { realm.roles = ['a'] }", "Put quotes around"),
            ("signin.url =", "needs signin.url"),
            (
                "issuer = 'http://login.example.com'",
                "must start with https://",
            ),
            (
                "issuer = 'https://a/.well-known/openid-configuration'",
                "must end before",
            ),
            ("client_secret =", "client_secret_file is missing"),
            ("scopes = 'profile'", "must include \"openid\""),
            ("parameters = { state = 'a' }", "which ems decides"),
        ],
    );
}

#[test]
fn a_secret_comes_from_a_later_file_and_is_not_recorded() {
    let later = b"[oidc.company]\nclient_secret_file = 'secret'";
    let files = [
        ("a.toml", OIDC.as_bytes()),
        ("b.toml", later),
        ("secret", b"\xef\xbb\xbfopen up\r\n"),
    ];

    let settings = load_files(&files).unwrap().settings;

    let secret = secrecy::ExposeSecret::expose_secret(&settings.providers[0].client_secret);
    assert_eq!(secret, "open up");
    assert!(!format!("{settings:?}").contains("open up"));
}

#[test]
fn an_authority_is_read_however_it_was_saved() {
    let key = rcgen::generate_simple_self_signed(["dc1".to_owned()]).unwrap();
    let pem = key.cert.pem();
    let for_windows = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let toml = format!("{LDAP}ca_file = 'ca'");
    let load_with = |ca: &[u8]| load_files(&[("ems.toml", toml.as_bytes()), ("ca", ca)]);

    for saved in [
        key.cert.der().to_vec(),
        format!("subject=dc1\n  {}", pem.replace('\n', "\n  ")).into_bytes(),
        for_windows
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        for_windows.into_bytes(),
    ] {
        let settings = load_with(&saved).unwrap().settings;

        assert_eq!(
            settings.directories[0].authorities,
            Some(vec![key.cert.der().clone()])
        );
    }

    for broken in [&pem[..200], "", &key.signing_key.serialize_pem()] {
        assert!(load_with(broken.as_bytes()).is_err());
    }
}

#[test]
fn a_file_that_loses_a_line_of_a_source_may_be_half_written() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ems.toml");
    let load = |toml: &str| {
        std::fs::write(&path, toml).unwrap();
        ems_config::Sources::of_files(vec![path.clone()])
            .load()
            .unwrap()
    };
    let whole = load(&with(LDAP, "user_filter = '(employeeType=staff)'"));

    let lost = whole.protection_lost_in(&load(LDAP));

    assert!(lost.unwrap().contains("ldap.corp.user_filter"));
    assert!(whole.protection_lost_in(&load("")).is_some());
    assert_eq!(load(LDAP).protection_lost_in(&whole), None);
}
