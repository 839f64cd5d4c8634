//! The key that encrypts second factors: missing, rotated, lost, and beside a backup.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use ems_testkit::{Browser, PASSWORD, Program, Server, Site, Upstream, built, scratch};

use super::{ID, KEY, Office, REQUIRED, assert_factor_required, join_staff_for, log_in};

const OTHER_KEY: &str = "keys.encryption_key = 'the second key of the tests'";
const BOTH_KEYS: &str =
    "keys.encryption_key = ['the second key of the tests', 'the first key of the tests']";

#[test]
fn requiring_a_factor_needs_the_sign_in_page_and_a_key() {
    let signin = "signin.url = 'https://id.test'";

    for (toml, code, says) in [
        (format!("{REQUIRED}\n{KEY}"), 1, "needs signin.url"),
        (
            format!("{REQUIRED}\n{signin}"),
            1,
            "keys.encryption_key is not set",
        ),
        (format!("{REQUIRED}\n{signin}\n{KEY}"), 0, ""),
        ("second_factor.required_for = []".to_owned(), 0, ""),
    ] {
        let site = Site::new(&toml);
        site.program("ems-server").arg("--check").exits(code, says);
    }
}

#[test]
fn a_weak_key_or_a_comment_is_refused_without_being_quoted() {
    let digest = format!("sha256:{}", "a".repeat(64));

    for (key, says) in [
        ("hunter2", "shorter than 16"),
        (&digest, "the key itself"),
        ("# changed in December", "like a comment"),
    ] {
        let site = Site::new(&format!("keys.encryption_key = '{key}'"));

        let refused = site.program("ems-server").arg("--check").exits(1, says);
        assert!(!refused.both().contains(key));
    }
}

#[test]
fn with_an_external_database_and_no_key_enrolment_is_off_and_says_why() {
    let office = Office::with(Upstream::echo(), "");
    let browser = office.browser();

    let account = browser.sign_in(ID, "ana").says(200, "keys.encryption_key");

    let page = browser.submit(&account, &[("do", "enrol"), ("password", PASSWORD)]);
    page.says(409, "it has no keys.encryption_key");
}

#[test]
fn the_database_does_not_hold_the_secret_in_the_clear() {
    let office = Office::new("");
    let ana = office.enrol("ana");

    let oathtool = Program::new("oathtool").args(["--verbose", "--totp", "--base32"]);
    let described = oathtool.arg(&ana.phone.secret).ok().stdout;
    let in_hex = described
        .lines()
        .next()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap();

    assert_eq!(in_hex.len(), 40);
    office.assert_kept_secret(&[in_hex, &ana.phone.secret]);
}

#[test]
fn a_key_is_rotated_by_logins_and_by_reencrypt() {
    let office = Office::new("");
    office.site.add_user("bob");
    let ana = office.enrol("ana");
    let bob = office.enrol("bob");

    office.reconfigure(BOTH_KEYS);
    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
    let reencrypt = office.site.ctl("db reencrypt");
    reencrypt.exits(0, "Moved 1 second factor to the first key. None needs");

    office.reconfigure(OTHER_KEY);
    office.forget_last_code(&ana);
    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
    log_in(&office.server, "bob", &bob.phone.next_code()).is(201);
}

#[test]
fn reencrypt_without_the_old_key_changes_nothing_and_says_so() {
    let office = Office::new("");
    let ana = office.enrol("ana");

    let reencrypt = || office.site.unconfigured("emsctl").args(["db", "reencrypt"]);
    reencrypt().exits(1, "--config");
    let with_other_key = reencrypt().env("EMS_KEYS_ENCRYPTION_KEY", "some other long key");
    with_other_key.exits(3, "no key here decrypts 1 of the 1");

    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
}

#[test]
fn a_lost_key_lets_no_password_in_alone_and_leaves_recovery_codes_and_the_reset() {
    for toml in ["", OTHER_KEY] {
        let office = Office::new("");
        let ana = office.enrol("ana");
        office.reconfigure(toml);
        let server = office.site.server();
        let code = ana.phone.next_code();

        server.wait_for_log("no key here decrypts 1 of the 1");
        server.try_login("ana", PASSWORD).is(401);
        server
            .try_login("ana", &format!("{PASSWORD}{code}"))
            .is(401);
        assert_factor_required(log_in(&server, "ana", ""), "missing");
        for _ in 0..6 {
            assert_factor_required(log_in(&server, "ana", &code), "recovery code");
        }
        server.wait_for_log("decrypts the second factor of \"ana\"");

        log_in(&server, "ana", &ana.recovery_codes[0]).is(201);
        office.site.ctl("user reset-second-factor ana").ok();
        server.login("ana");
    }
}

#[test]
fn a_backup_restores_factors_and_expiries_and_says_what_needs_the_key() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    log_in(&office.server, "ana", &ana.recovery_codes[0]).is(201);
    join_staff_for(&office, "1h");
    let shown = office.site.ctl("user show ana --json").ok().json();

    let backup = office.site.ctl("db backup saved");
    backup.exits(0, "Keep a copy of keys.encryption_key");
    let saved = office.site.path("saved");
    let text = std::fs::read_to_string(&saved).unwrap();
    assert!(!text.contains("first key") && !text.contains(&ana.phone.secret));

    for (toml, has_key) in [(KEY, true), ("", false)] {
        let site = Site::new(toml);
        let restored = site.ctl("db restore --yes").arg(&saved).ok();
        let server = site.server();

        assert_eq!(restored.stderr.contains("apps do not work"), !has_key);
        assert_eq!(restored.stderr.contains("if the servers have it"), !has_key);
        assert_eq!(site.ctl("user show ana --json").ok().json(), shown);

        ana.phone.forget_last_code();
        let code = ana.phone.code_at(ems_testkit::Phone::present_step() + 1);
        assert_eq!(log_in(&server, "ana", &code).status == 201, has_key);
        log_in(&server, "ana", "").is(401);
        log_in(&server, "ana", &ana.recovery_codes[0]).is(401);
        log_in(&server, "ana", &ana.recovery_codes[1]).is(201);
    }
}

fn private(program: &str, data: &Path) -> Program {
    Program::new(built(program))
        .env("EMS_DATA_DIR", data)
        .env("EMS_SIGNIN_URL", ID)
        .env("EMS_PASSWORDS_COST", "4")
}

#[test]
fn the_private_cluster_makes_a_key_when_it_first_needs_one() {
    let folder = scratch();
    let data = folder.path().join("data");
    let key_file = data.join("encryption.key");
    let emsctl = |arguments: &str| private("emsctl", &data).args(arguments.split(' '));
    let program = private("ems-server", &data).env("EMS_SECOND_FACTOR_REQUIRED_FOR", "*");
    let server = Server::start(program);
    emsctl("user add ana --password-stdin").stdin(PASSWORD).ok();
    assert!(!key_file.exists());

    let browser = Browser::new(&server);
    let ana = browser.confirm_enrolment(&browser.sign_in(ID, "ana"));

    let key = std::fs::read_to_string(&key_file).unwrap();
    assert_eq!(
        key_file.metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    let backup = emsctl("db backup").arg(folder.path().join("saved"));
    backup.exits(0, &format!("Keep a copy of {}", key_file.display()));

    // One that is put back counts at once, however an editor has saved it.
    let code = ana.phone.next_code();
    std::fs::remove_file(&key_file).unwrap();
    assert_factor_required(log_in(&server, "ana", &code), "recovery code");
    std::fs::write(&key_file, format!("\u{feff}{} \r\n\r\n", key.trim())).unwrap();
    log_in(&server, "ana", &code).is(201);

    // The same file serves an external database.
    let site = Site::new(&format!(
        "keys.encryption_key_file = '{}'",
        key_file.display()
    ));
    let restored = site
        .ctl("db restore --yes")
        .arg(folder.path().join("saved"))
        .ok();
    assert!(!restored.stderr.contains("warning"), "{restored:?}");
    server.stop();
}

#[test]
fn a_reload_that_drops_a_key_in_use_says_so() {
    let office = Office::new("");
    office.enrol("ana");

    office.reconfigure(OTHER_KEY);

    office
        .server
        .wait_for_log("no key here decrypts 1 of the 1");
}

#[test]
fn a_private_cluster_moves_to_a_configured_key_and_a_backup_names_what_is_needed() {
    let folder = scratch();
    let data = folder.path().join("data");
    let key_file = data.join("encryption.key");
    let emsctl = |arguments: &str| private("emsctl", &data).args(arguments.split(' '));
    let with_key = |program: Program| program.env("EMS_KEYS_ENCRYPTION_KEY", "a configured key");
    let back_up = || emsctl("db backup").arg(folder.path().join("saved"));

    let before = Server::start(private("ems-server", &data));
    let after = Server::start(with_key(private("ems-server", &data)));
    let [ana, _] = [("ana", &before), ("bob", &after)].map(|(name, server)| {
        let add = emsctl(&format!("user add {name} --password-stdin"));
        add.stdin(PASSWORD).ok();
        Browser::new(server).enrol(ID, name)
    });
    back_up().exits(0, "encryption.key and of keys.encryption_key too");

    with_key(emsctl("db reencrypt")).ok();
    back_up().exits(0, "Keep a copy of keys.encryption_key too");

    // The file is needed no more, whatever becomes of it.
    std::fs::write(&key_file, b"\xff\xfe").unwrap();
    log_in(&after, "ana", &ana.phone.next_code()).is(201);
    assert_factor_required(log_in(&before, "ana", "123456"), "recovery code");
    before.wait_for_log("cannot read");

    before.stop();
    after.stop();
}
