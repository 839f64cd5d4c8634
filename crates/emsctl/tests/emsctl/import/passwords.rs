//! Other systems' passwords and hashes, in whichever column they are.

use ems_testkit::{PASSWORD, Site};
use serde_json::json;

use super::{bcrypt_hash, import, import_with, in_both_formats};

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
            let refusal = import(&site, file).exits(1, "password_hash");
            assert!(!refusal.both().contains(hash));
        }
    }
}

#[test]
fn a_password_that_only_starts_like_a_hash_is_accepted() {
    let site = Site::new("");
    let sheet = "username,password\nana,$2 for a coffee and $5 for a cake";

    import(&site, sheet).ok();
}

#[test]
fn a_bare_digest_draws_a_warning_since_it_may_be_a_random_password() {
    let site = Site::new("");

    for digest in [
        "0123456789abcdef0123456789abcdef",
        "XohImNooBHFR0OVvjcYpJ3NgPQ1qq73WKhHvch0VQtg=",
    ] {
        let sheet = format!("username,password\nana,{digest}");
        import_with(&site, "--dry-run", sheet).exits(0, "digests");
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
            let refusal = import(&site, file).exits(1, "--column");
            assert!(refusal.stderr.contains(column));
            assert!(!refusal.both().contains("hunter22"));
        }
    }

    assert_eq!(site.database.sql("SELECT count(*) FROM ems.users"), "0");
}

#[test]
fn a_remark_on_the_password_column_does_not_hide_a_short_one_or_a_number() {
    let site = Site::new("");

    for value in [json!("abc12"), json!(12345678)] {
        let user = json!({"username": "ana", "Password [Required]": value});
        import(&site, user.to_string()).exits(1, "readable field");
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
            import_with(&site, "--dry-run", file).exits(0, "Would import 1 user");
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
        import(&site, user.to_string()).exits(1, "readable field");
    }
}

#[test]
fn harmless_columns_are_imported_and_a_repeat_is_left_out() {
    let site = Site::new("");
    let sheet = "username,password,Repeat,password_hint,password_changed_at,passport,status\n\
        ana,hunter22,hunter22,a job,2020,N1,married";

    import(&site, sheet).exits(0, "\"Repeat\" repeats the password");

    assert!(!site.database.dump().contains("hunter22"));
    let fields = "SELECT count(*) FROM ems.users, jsonb_each(fields) WHERE NOT disabled";
    assert_eq!(site.database.sql(fields), "4");
}
