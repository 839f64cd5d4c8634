//! `--column`, which says what a column of the file means.

use ems_testkit::{PASSWORD, Site};
use serde_json::json;

use super::{bcrypt_hash, disabled_users, import, import_with, in_both_formats};

#[test]
fn a_column_can_be_mapped_kept_or_left_out() {
    let site = Site::new("");
    let server = site.server();
    let hash = bcrypt_hash(&site);

    for (mapping, value, login_status, fields) in [
        ("SENHA=password", PASSWORD, 201, "{}"),
        ("password=password_hash", &hash, 201, "{}"),
        ("senha=", PASSWORD, 401, "{}"),
        ("senha=senha", "17", 401, r#"{"senha": "17"}"#),
        ("cidade=city", "Porto", 401, r#"{"city": "Porto"}"#),
    ] {
        // The file has the column in lower case, however the mapping spells it.
        let (column, _) = mapping.split_once('=').unwrap();
        let options = format!("--column login=username --column {mapping}");

        for file in in_both_formats(&column.to_lowercase(), value) {
            import_with(&site, &options, file.replace("username", "login")).ok();

            server.try_login("ana", PASSWORD).is(login_status);
            let stored = site.database.sql("DELETE FROM ems.users RETURNING fields");
            assert_eq!(stored, fields);
        }
    }
}

#[test]
fn a_mapping_that_cannot_work_is_refused() {
    let site = Site::new("");

    for file in in_both_formats("city", "Porto") {
        import_with(&site, "--column town=place", &file)
            .exits(1, "\"town\", which the file does not have");
        import_with(&site, "--column city=a --column City=b", &file).exits(1, "twice");
        import_with(&site, "--column city=username", &file).exits(1, "\"username\"");
        import_with(&site, "--column city", &file).exits(2, "FROM=TO");
    }
}

#[test]
fn a_built_in_key_in_another_spelling_gets_advice_that_works() {
    let site = Site::new("");
    let file = json!({"username": "ana", "Disabled": true}).to_string();

    let refusal = import(&site, &file).exits(1, "--column FROM=TO");
    import_with(&site, "--column Disabled=disabled", &file).ok();

    assert!(!refusal.both().contains("Disabled=Disabled"));
    assert_eq!(disabled_users(&site), "ana");
}
