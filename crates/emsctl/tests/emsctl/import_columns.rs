//! Other systems' columns: passwords under other names, hashes, and flags that bar a user.

use ems_testkit::{PASSWORD, Site};
use serde_json::json;

/// Of [`PASSWORD`].
fn bcrypt_hash(site: &Site) -> String {
    site.add_user("source");
    site.database
        .sql("DELETE FROM ems.users RETURNING password_hash")
}

/// The same user as CSV and as JSON Lines.
fn in_both_formats(column: &str, value: &str) -> [String; 2] {
    [
        format!("username;{column}\nana;{value}\n"),
        json!({"username": "ana", column: value}).to_string(),
    ]
}

fn disabled_users(site: &Site) -> String {
    site.database
        .sql("SELECT string_agg(name, ' ' ORDER BY name) FROM ems.users WHERE disabled")
}

#[test]
fn a_hash_is_never_taken_for_the_password() {
    let site = Site::new("");
    for hash in [
        &bcrypt_hash(&site),
        "pbkdf2_sha256$600000$c2FsdHNhbHQ$aGFzaGhhc2hoYXNoaGFzaA==",
        "pbkdf2:sha256:600000$saltsalt$0123456789abcdef",
        "$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$aGFzaA",
        "PBKDF2WithHmacSHA256:10000:c2FsdHNhbHQ=:aGFzaGhhc2hoYXNo",
        "1000:5b4240333032306164:f38d165fce8ce42f59d366139ef5d9e1",
        "{PKCS5S2}c2FsdHNhbHRzYWx0c2FsdHNhbHRzYWx0",
        "md50123456789abcdef0123456789abcdef",
        "{SSHA}c2FsdHNhbHRzYWx0c2FsdHNhbHRzYWx0",
        "AQAAAAIAAYagAAAAEHNhbHRzYWx0c2FsdHNhbHQ=",
    ] {
        for file in in_both_formats("password", hash) {
            let refusal = site
                .ctl("user import -")
                .stdin(file)
                .exits(1, "password_hash");
            assert!(!refusal.both().contains(hash));
        }
    }
    site.ctl("user import -")
        .stdin("username,password\nana,$2 for a coffee and $5 for a cake")
        .ok();
}

#[test]
fn a_built_in_key_in_another_spelling_gets_advice_that_works() {
    let site = Site::new("");
    let file = json!({"username": "ana", "Disabled": true}).to_string();

    let refusal = site
        .ctl("user import -")
        .stdin(&file)
        .exits(1, "--column FROM=TO");
    site.ctl("user import - --column Disabled=disabled")
        .stdin(&file)
        .ok();

    assert!(!refusal.both().contains("Disabled=Disabled"));
    assert_eq!(disabled_users(&site), "ana");
}

#[test]
fn a_bare_digest_draws_a_warning_since_it_may_be_a_random_password() {
    let site = Site::new("");
    for digest in [
        "0123456789abcdef0123456789abcdef",
        "XohImNooBHFR0OVvjcYpJ3NgPQ1qq73WKhHvch0VQtg=",
    ] {
        site.ctl("user import - --dry-run")
            .stdin(format!("username,password\nana,{digest}"))
            .exits(0, "digests");
    }
}

#[test]
fn a_password_under_another_name_is_refused() {
    let site = Site::new("");
    for column in [
        "senha",
        "encrypted_password",
        "Contraseña",
        "Mot de passe",
        "Kennwort",
        "Пароль",
        "user_pass",
        "userpass",
        "initial_pw",
        "Password [Required]",
        "Password (min. 8 length)",
        "password_data",
    ] {
        for file in in_both_formats(column, "hunter22") {
            let refusal = site.ctl("user import -").stdin(file).exits(1, "--column");
            assert!(refusal.stderr.contains(column) && !refusal.both().contains("hunter22"));
        }
    }
    assert_eq!(site.database.sql("SELECT count(*) FROM ems.users"), "0");
}

#[test]
fn a_remark_on_the_password_column_does_not_hide_a_short_one_or_a_number() {
    let site = Site::new("");

    for value in [json!("abc12"), json!(12345678)] {
        let user = json!({"username": "ana", "Password [Required]": value});
        site.ctl("user import -")
            .stdin(user.to_string())
            .exits(1, "readable field");
    }
}

#[test]
fn times_and_identifiers_are_not_taken_for_passwords_or_hashes() {
    let site = Site::new("");

    for (column, value) in [
        ("password", "Summer$2024$correct-horse-battery"),
        ("app", "1:1234567890:android:321abc456def7890"),
        ("owner", "tenant:1001:04C3B621-A056-49CF-8C56-D18E8363FF8E"),
        ("unit", "urn:acme:2024:employees.engineering"),
        ("last_password_change", "2024-01-12 10:00:00+00"),
        ("changed_password", "12/01/2024 10:00 AM"),
        ("changed_password", "1705053600"),
        ("Password (changed)", "12.01.2024"),
        ("data_senha", "12/01/2024"),
    ] {
        for file in in_both_formats(column, value) {
            site.ctl("user import - --dry-run")
                .stdin(file)
                .exits(0, "Would import 1 user");
        }
    }
}

#[test]
fn a_secret_is_also_found_beside_a_password_by_its_form_or_further_down() {
    let site = Site::new("");
    for user in [
        json!({"username": "a", "password": PASSWORD, "encrypted_password": "x"}),
        json!({"username": "a", "auth": bcrypt_hash(&site)}),
        json!({"username": "a", "services": {"password": {"bcrypt": "x"}}}),
        json!({"username": "a", "credentials": [{"type": "password", "value": "x"}]}),
    ] {
        site.ctl("user import -")
            .stdin(user.to_string())
            .exits(1, "readable field");
    }
}

#[test]
fn harmless_columns_are_imported_and_a_repeat_is_left_out() {
    let site = Site::new("");
    let sheet = "username,password,Repeat,password_hint,password_changed_at,passport,status\n\
        ana,hunter22,hunter22,a job,2020,N1,married";

    site.ctl("user import -")
        .stdin(sheet)
        .exits(0, "\"Repeat\" repeats the password");

    assert!(!site.database.dump().contains("hunter22"));
    assert_eq!(
        site.database
            .sql("SELECT count(*) FROM ems.users, jsonb_each(fields) WHERE NOT disabled"),
        "4"
    );
}

#[test]
fn a_column_can_be_mapped_kept_or_left_out() {
    let site = Site::new("");
    let server = site.server();
    let hash = bcrypt_hash(&site);
    for (options, column, value, status, fields) in [
        ("--column SENHA=password", "senha", PASSWORD, 201, "{}"),
        (
            "--column password=password_hash",
            "password",
            &hash,
            201,
            "{}",
        ),
        ("--column senha=", "senha", PASSWORD, 401, "{}"),
        (
            "--column senha=senha",
            "senha",
            "17",
            401,
            r#"{"senha": "17"}"#,
        ),
        (
            "--column cidade=city",
            "cidade",
            "Porto",
            401,
            r#"{"city": "Porto"}"#,
        ),
    ] {
        for file in in_both_formats(column, value) {
            let file = file.replace("username", "login");
            site.ctl(&format!("user import - --column login=username {options}"))
                .stdin(file)
                .ok();

            server.try_login("ana", PASSWORD).is(status);
            assert_eq!(
                site.database.sql("DELETE FROM ems.users RETURNING fields"),
                fields
            );
        }
    }
}

#[test]
fn a_mapping_that_cannot_work_is_refused() {
    let site = Site::new("");
    for file in in_both_formats("city", "Porto") {
        site.ctl("user import - --column town=place")
            .stdin(&file)
            .exits(1, "\"town\", which the file does not have");
        site.ctl("user import - --column city=a --column City=b")
            .stdin(&file)
            .exits(1, "twice");
        site.ctl("user import - --column city=username")
            .stdin(&file)
            .exits(1, "\"username\"");
        site.ctl("user import - --column city")
            .stdin(&file)
            .exits(2, "FROM=TO");
    }
}

#[test]
fn another_systems_flag_disables_the_user() {
    let site = Site::new("");
    for (column, barred, free) in [
        ("enabled", json!(false), json!(true)),
        ("is_active", json!("f"), json!("t")),
        ("IsActive", json!(0), json!(1)),
        ("Ativo", json!("Não"), json!("Sim")),
        ("accountNonLocked", json!("FALSE"), json!("")),
        ("blocked", json!(true), json!(false)),
        ("is_disabled", json!(-1), json!(0)),
        ("status", json!("SUSPENDED"), json!("active")),
        ("status", json!(0), json!(1)),
        ("Status [READ ONLY]", json!("Suspended"), json!("Active")),
        (
            "Block sign in (Yes/No) [accountEnabled] Required",
            json!("Yes"),
            json!("No"),
        ),
        ("nsAccountLock", json!("TRUE"), json!("")),
        ("userAccountControl", json!(514), json!(66048)),
        ("LockoutEnd", json!("2999-01-01"), json!("")),
        ("disabled_date", json!("2020-01-01"), json!("")),
        ("deleted_at", json!("2020-01-01"), json!("NULL")),
        (
            "deleted_at",
            json!("2020-01-01 10:00:00+00"),
            json!("0001-01-01T00:00:00Z"),
        ),
        (
            "deleted_at",
            json!("2020-01-01"),
            json!("1899-12-30 00:00:00"),
        ),
        ("disabled_at", json!("yesterday"), json!("never")),
        ("banned_until", json!("2999-01-01"), json!("2020-01-01")),
        (
            "banned_until",
            json!("forever"),
            json!("2020-01-01 10:00:00+00"),
        ),
        (
            "LockoutEnd",
            json!("2999-01-01 10:00:00+00"),
            json!("2020-01-01 10:00:00.0000000 +00:00"),
        ),
    ] {
        let lines = format!(
            "{}\n{}",
            json!({"username": "a", column: barred}),
            json!({"username": "b", column: free})
        );
        for file in [lines, format!("username,{column}\na,{barred}\nb,{free}")] {
            site.ctl("user import -")
                .stdin(&file)
                .exits(0, "marks 1 user as disabled");

            assert_eq!(disabled_users(&site), "a", "{file}");
            site.database.sql("DELETE FROM ems.users");
        }
    }
}

#[test]
fn a_flag_that_cannot_be_read_is_refused_until_it_is_called_a_field() {
    let site = Site::new("");
    let sheet = "username,active\nana,mornings\nbob,no";

    site.ctl("user import -")
        .stdin(sheet)
        .exits(1, "line 2: the column \"active\"");
    site.ctl("user import - --column active=active")
        .stdin(sheet)
        .ok();

    assert_eq!(disabled_users(&site), "");
}

#[test]
fn an_export_with_such_fields_imports_back_with_warnings() {
    let site = Site::new("");
    site.add_user("ana");
    let lookalike = "04C3B621-A056-49CF-8C56-D18E8363\u{FB00}8E";
    let fields = json!({"senha": "x", "enabled": "false", "active": "mornings"});
    site.database.sql(&format!(
        "UPDATE ems.users SET name = '{lookalike}', fields = '{fields}'"
    ));

    for command in [
        "user export --with-hashes --json",
        "user export --with-hashes",
    ] {
        let export = site.ctl(command).ok().stdout;
        site.database.sql("DELETE FROM ems.users");

        let report = site.ctl("user import -").stdin(&export).ok().stderr;

        assert_eq!(site.ctl(command).ok().stdout, export);
        assert!(report.contains("warning: the column \"senha\""), "{report}");
        assert!(
            report.contains("warning: the column \"enabled\""),
            "{report}"
        );
    }
}

#[test]
fn an_export_with_the_longest_numbers_imports_back() {
    let site = Site::new("");
    site.ctl("user import -")
        .stdin(r#"{"username": "ana", "small": 1e-999, "large": -1e998}"#)
        .ok();
    let export = site.ctl("user export --json").ok().stdout;
    site.database.sql("DELETE FROM ems.users");

    site.ctl("user import -").stdin(&export).ok();

    assert_eq!(site.ctl("user export --json").ok().stdout, export);
}

#[test]
fn numbers_that_grow_in_the_database_count_as_they_come_back() {
    let site = Site::new("");
    let user = format!(
        r#"{{"username": "ana", "a": [{}0]}}"#,
        "1e-9,".repeat(5_900)
    );

    site.ctl("user import -").stdin(user).exits(1, "64 KiB");
}

#[test]
fn a_user_that_version_0_1_let_grow_too_large_imports_back() {
    let site = Site::new("");
    site.add_user("ana");
    site.database.sql(
        "UPDATE ems.users SET fields = jsonb_build_object('a', array_fill(1e-1, ARRAY[21800]))",
    );

    for command in ["user export", "user export --json"] {
        let export = site.ctl(command).ok().stdout;
        site.database.sql("DELETE FROM ems.users");

        site.ctl("user import -").stdin(&export).ok();

        assert_eq!(site.ctl(command).ok().stdout, export);
    }
}
