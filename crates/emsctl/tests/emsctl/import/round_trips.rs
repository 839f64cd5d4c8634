//! What is exported can be imported again.

use ems_testkit::{PASSWORD, Site};
use serde_json::json;

use super::{import, imported};

/// Its two users have names, groups and fields that a spreadsheet could take for formulas.
fn site_with_awkward_users() -> Site {
    let site = Site::new("");
    let with_password = json!({
        "username": "=cmd|' /C calc'!A0",
        "password": PASSWORD,
        "groups": ["a,b", "100%25", "+x"],
        "@note": " two\r\nlines;=1 ",
        "empty": "",
    });
    let without_password = json!({
        "username": "'quoted",
        "disabled": true,
        "@note": "'=kept",
        "user_name": "\"x\"",
    });

    let file = format!("{with_password}\n{without_password}");
    import(&site, file).exits(0, "1 user cannot log in");
    site
}

#[track_caller]
fn export(site: &Site, options: &str) -> String {
    site.ctl(&format!("user export {options}")).ok().stdout
}

#[test]
fn an_export_holds_no_hash_by_default() {
    let site = site_with_awkward_users();

    for options in ["", "--json"] {
        assert!(!export(&site, options).contains("$2b$"));
    }
}

#[test]
fn an_exported_sheet_holds_no_formula() {
    let site = site_with_awkward_users();

    let sheet = export(&site, "--with-hashes");

    for cell in sheet.split([',', ';', '\n']) {
        let content = cell.trim_start_matches(['"', ' ']);
        assert!(!content.starts_with(['=', '+', '@']), "{sheet}");
    }
}

#[test]
fn an_export_imports_back_unchanged() {
    let site = site_with_awkward_users();
    let records = imported(&site);
    let formats = ["--json --with-hashes", "--with-hashes"];
    let exports = formats.map(|options| (options, export(&site, options)));

    for (options, file) in exports {
        site.database
            .sql("DELETE FROM ems.users; DELETE FROM ems.groups");

        import(&site, &file).ok();

        assert_eq!(export(&site, options), file);
        assert_eq!(imported(&site), records);
    }

    // One still has the password, and the other still has none.
    let server = site.server();
    server.login("=cmd|' /C calc'!A0");
    site.ctl("user enable 'quoted").ok();
    server.try_login("'quoted", "").is(401);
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

        let report = import(&site, &export).ok().stderr;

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
    let user = r#"{"username": "ana", "small": 1e-999, "large": -1e998}"#;
    import(&site, user).ok();
    let export = site.ctl("user export --json").ok().stdout;
    site.database.sql("DELETE FROM ems.users");

    import(&site, &export).ok();

    assert_eq!(site.ctl("user export --json").ok().stdout, export);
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

        import(&site, &export).ok();

        assert_eq!(site.ctl(command).ok().stdout, export);
    }
}

#[test]
fn a_field_that_is_nearly_called_password_stays_a_field() {
    let site = Site::new("");
    site.ctl("user add ana --no-password --field pass_word=readable-text")
        .ok();
    let other = Site::new("");

    import(&other, export(&site, "")).ok();

    let ana = other.ctl("user show ana --json").ok().json();
    assert_eq!(ana["pass_word"], "readable-text");
    other.server().try_login("ana", "readable-text").is(401);
}

#[test]
fn a_file_with_the_columns_of_an_export_may_still_spell_ours_loosely() {
    let site = Site::new("");
    let file = format!("username,_id,groups,disabled,pass-word\nana,,,,{PASSWORD}");

    import(&site, file).ok();

    site.server().try_login("ana", PASSWORD).is(201);
}
