//! matrix, lint, export, apply and test.

use ems_testkit::{Finished, Program, Site, built, code_block, repository, scratch};
use serde_json::json;

/// The last of nine, and the only one with grants.
const LAST_GROUP: &str = "a-group-with-a-long-name-8";

fn site_with_many_groups() -> Site {
    let site = Site::new("");
    let groups: Vec<_> = (0..9)
        .map(|number| format!("a-group-with-a-long-name-{number}"))
        .collect();
    let sheet = format!("username,groups\nana,\"{}\"", groups.join(","));
    site.write("users.csv", sheet);
    site.ctl("user import users.csv").ok();

    let grant = format!("group grant {LAST_GROUP} Reports Users.DeleteUser");
    site.ctl(&grant).ok();
    site.ctl("user grant ana Users.DeleteUser").ok();
    site
}

#[test]
fn the_matrix_fits_80_columns_however_many_groups_there_are() {
    let site = site_with_many_groups();

    let matrix = site.ctl("acl matrix").ok().stdout;

    assert!(matrix.contains("Reports.*"), "{matrix}");
    for line in matrix.lines() {
        assert!(line.chars().count() <= 80, "{matrix}");
    }
}

#[test]
fn the_matrix_narrows_to_a_resource_and_a_group_and_refuses_a_mistyped_name() {
    let site = site_with_many_groups();

    let command = format!("acl matrix --resource users.deleteuser --group {LAST_GROUP}");
    let matrix = site.ctl(&command).ok().stdout;

    let first_row = matrix.lines().nth(1).unwrap();
    let cells: Vec<_> = first_row.split_whitespace().collect();
    assert_eq!(cells, ["Users.DeleteUser", "yes", "Users.DeleteUser"]);
    assert!(matrix.contains(r#""users":["ana"]"#), "{matrix}");

    site.ctl("acl matrix --resource Reprots")
        .exits(1, "did you mean \"Reports\"");
}

const RISKY_RULES: &str = "[authorization]\n\
    Users.groups = ['everyone']\n\
    Users.LoginUser.public = true\n\
    Groups.AddGroup.public = true";

#[test]
fn lint_gives_the_place_and_the_fix_of_a_finding() {
    let site = Site::new("");
    site.ctl("acl lint").exits(0, "0 findings");
    site.configure(RISKY_RULES);

    let finding = "every member of \"everyone\" may edit every user's fields";
    let printed = site.ctl("acl lint").exits(3, finding).stdout;

    assert!(printed.contains("site.toml:2"), "{printed}");
    assert!(printed.contains("fix:"), "{printed}");
}

#[test]
fn the_server_logs_only_the_grave_findings() {
    let site = Site::new(RISKY_RULES);

    let log = site.server().log();

    let grave = "Groups.AddGroup lets anonymous callers create groups";
    assert!(log.contains(grave), "{log}");
    assert!(!log.contains("inherits"), "{log}");
}

#[test]
fn exported_rules_apply_back_unchanged() {
    let site = Site::new("");
    site.add_user("ana");
    site.ctl("user grant ana Reports.Get").ok();
    site.ctl("acl set Reports --force")
        .arg(r#"{"groups":["a \"b\" \\ é\u202e"]}"#)
        .ok();
    site.ctl("acl set Country {}").ok();

    let exported = site.ctl("acl export").exits(0, "# ana").stdout;
    site.write("rules.toml", &exported);
    site.database.sql("DELETE FROM ems.rules");

    site.ctl("acl apply rules.toml")
        .exits(0, "Changed 3 stored rules");
    assert_eq!(site.ctl("acl export").ok().stdout, exported);

    site.ctl("acl apply rules.toml")
        .exits(0, "Changed 0 stored rules");
}

/// Two rules are stored. `new.ini` changes that of Reports.Get, lacks that of Country.Get, and
/// holds a secret.
fn site_with_rules_to_apply() -> Site {
    let site = Site::new("");
    site.ctl("group add staff").ok();
    site.add_user("ana --group staff");
    site.add_user("bob");
    site.ctl(r#"acl set Reports.Get {"users":["ana","bob"]}"#)
        .ok();
    site.ctl(r#"acl set Country.Get {"users":["*"]}"#).ok();

    site.write(
        "new.ini",
        "[Server.Keys]\n\
         AppSecret=hunter2\n\
         [Server.Authorization]\n\
         Reports.Get={\"groups\": [\"staff\"]}",
    );
    site
}

#[test]
fn a_dry_run_shows_who_gains_and_who_loses() {
    let site = site_with_rules_to_apply();
    let before = site.database.dump();

    let dry = site
        .ctl("acl apply new.ini --dry-run --prune --json")
        .exits(0, "keys.app_secret");

    let expected = json!([
        {"endpoint": "Country.Get", "gains": [], "loses": ["any user"]},
        {"endpoint": "Reports.Get", "gains": ["group staff"], "loses": ["user bob"]},
    ]);
    assert_eq!(dry.json()["access"], expected);
    assert!(!dry.both().contains("hunter2"));
    assert_eq!(site.database.dump(), before);
}

#[test]
fn pruning_rules_needs_a_yes() {
    let site = site_with_rules_to_apply();
    let before = site.database.dump();

    site.ctl("acl apply new.ini --prune")
        .exits(2, "Country.Get");
    assert_eq!(site.database.dump(), before);

    site.ctl("acl apply new.ini --prune --yes")
        .exits(0, "Changed 2 stored rules");
}

#[test]
fn a_mistake_in_a_file_to_apply_is_named_and_changes_nothing() {
    let site = site_with_rules_to_apply();
    let before = site.database.dump();

    site.write("typo.toml", "authorization.Reports.groups = ['staf']");
    site.ctl("acl apply typo.toml --dry-run")
        .exits(0, "\"staf\", which does not exist");

    for (bad, says) in [
        ("Users={}", "--force"),
        ("Country={}\nReports.Wipe={}", "bad.ini:3"),
    ] {
        site.write("bad.ini", format!("[Server.Authorization]\n{bad}"));
        site.ctl("acl apply bad.ini").exits(1, says);
    }

    assert_eq!(site.database.dump(), before);
}

#[test]
fn apply_also_stores_the_keys_that_a_file_still_holds() {
    let site = Site::new("authorization.Reports.public = true");

    site.ctl("acl apply site.toml").exits(0, "still holds");

    site.configure("");
    site.ctl("acl check GET /reports").exits(0, "database");
}

/// Tests a table against the example configuration. Insists on the exit status, on something that
/// is printed, and that no database is made.
#[track_caller]
fn acl_test(table: &str, code: i32, says: &str) -> Finished {
    let data = scratch();

    let finished = Program::new(built("emsctl"))
        .env("EMS_SERVER_UPSTREAM", "http://127.0.0.1:9000")
        .env("EMS_DATA_DIR", data.path())
        .arg("--config")
        .arg(repository("examples/emsserver.ini"))
        .args(["acl", "test", "-"])
        .stdin(table)
        .exits(code, says);

    assert_eq!(data.path().read_dir().unwrap().count(), 0);
    finished
}

#[test]
fn expectations_are_tested_without_a_database() {
    let documented = code_block("docs/reviewing-access.md", "csv");
    acl_test(&documented, 0, "5 passed, 0 failed");

    let one_is_wrong = documented.replacen("deny", "allow", 1);
    acl_test(&one_is_wrong, 3, "emsserver.ini:");
}

#[test]
fn every_bad_row_of_the_expectations_is_reported() {
    let table = "caller;method;path;expect\nsales;GET;/a;allow\nuser;GET;/a;maybe";

    let refusal = acl_test(table, 1, "line 2: the caller");

    assert!(refusal.stderr.contains("line 3: expect"));
}

#[test]
fn expectations_that_test_nothing_are_refused() {
    for (table, says) in [
        (
            "caller,method,path,expect\nuser,GET,/sysadmin,deny",
            "no row reaches",
        ),
        ("caller,method,path,expect", "no expectations"),
    ] {
        acl_test(table, 1, says);
    }
}

#[test]
fn apply_lists_every_setting_that_it_leaves_out() {
    let site = Site::new("");
    site.write("rules.toml", "ldap.corp.kind = 'openldap'");
    site.write(
        "rules.ini",
        "[Server.Connection.Dev]\nPort=81\n[Data]\nSessionTimeout=60",
    );

    site.ctl("acl apply rules.toml")
        .exits(0, "left out: ldap.corp");
    site.ctl("acl apply rules.ini")
        .exits(0, "left out: server.listen, sessions.idle_timeout");
}
