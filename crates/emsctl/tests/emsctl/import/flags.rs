//! Other systems' columns that bar a user.

use ems_testkit::Site;
use serde_json::{Value, json};

use super::{disabled_users, import, import_with};

/// Imports a user with each value, in both formats, and insists that only the first is disabled.
#[track_caller]
fn assert_bars(site: &Site, column: &str, barred: &Value, free: &Value) {
    let a = json!({"username": "a", column: barred});
    let b = json!({"username": "b", column: free});
    let lines = format!("{a}\n{b}");
    let sheet = format!("username,{column}\na,{barred}\nb,{free}");

    for file in [lines, sheet] {
        import(site, &file).exits(0, "marks 1 user as disabled");

        assert_eq!(disabled_users(site), "a", "{file}");
        site.database.sql("DELETE FROM ems.users");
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
    ] {
        assert_bars(&site, column, &barred, &free);
    }
}

#[test]
fn another_systems_time_of_a_lockout_or_deletion_disables_the_user() {
    let site = Site::new("");

    for (column, barred, free) in [
        ("LockoutEnd", "2999-01-01", ""),
        ("disabled_date", "2020-01-01", ""),
        ("deleted_at", "2020-01-01", "NULL"),
        (
            "deleted_at",
            "2020-01-01 10:00:00+00",
            "0001-01-01T00:00:00Z",
        ),
        ("deleted_at", "2020-01-01", "1899-12-30 00:00:00"),
        ("disabled_at", "yesterday", "never"),
        ("banned_until", "2999-01-01", "2020-01-01"),
        ("banned_until", "forever", "2020-01-01 10:00:00+00"),
        (
            "LockoutEnd",
            "2999-01-01 10:00:00+00",
            "2020-01-01 10:00:00.0000000 +00:00",
        ),
    ] {
        assert_bars(&site, column, &json!(barred), &json!(free));
    }
}

#[test]
fn a_flag_that_cannot_be_read_is_refused_until_it_is_called_a_field() {
    let site = Site::new("");
    let sheet = "username,active\nana,mornings\nbob,no";

    import(&site, sheet).exits(1, "line 2: the column \"active\"");
    import_with(&site, "--column active=active", sheet).ok();

    assert_eq!(disabled_users(&site), "");
}
