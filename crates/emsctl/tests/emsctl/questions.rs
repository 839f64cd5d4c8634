//! matrix, lint, export, apply and test.

use ems_testkit::{Program, Site, built, code_block, repository};
use serde_json::json;

#[test]
fn the_matrix_fits_80_columns_however_many_groups_there_are() {
    let site = Site::new("");
    let groups: Vec<_> = (0..9)
        .map(|number| format!("a-group-with-a-long-name-{number}"))
        .collect();
    site.write(
        "users.csv",
        format!("username,groups\nana,\"{}\"", groups.join(",")),
    );
    site.ctl("user import users.csv").ok();
    site.ctl(&format!(
        "group grant {} Reports Users.DeleteUser",
        groups[8]
    ))
    .ok();
    site.ctl("user grant ana Users.DeleteUser").ok();
    let whole = site.ctl("acl matrix").ok().stdout;
    assert!(
        whole.lines().all(|line| line.chars().count() <= 80) && whole.contains("Reports.*"),
        "{whole}"
    );

    let narrowed = site
        .ctl(&format!(
            "acl matrix --resource users.deleteuser --group {}",
            groups[8]
        ))
        .ok()
        .stdout;
    let second_line: Vec<_> = narrowed
        .lines()
        .nth(1)
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(second_line, ["Users.DeleteUser", "yes", "Users.DeleteUser"]);
    assert!(narrowed.contains(r#""users":["ana"]"#), "{narrowed}");
    site.ctl("acl matrix --resource Reprots")
        .exits(1, "did you mean \"Reports\"");
}

#[test]
fn lint_gives_places_and_the_server_logs_what_is_grave() {
    let site = Site::new("");
    site.ctl("acl lint").exits(0, "0 findings");
    site.configure("[authorization]\nUsers.groups = ['everyone']\nUsers.LoginUser.public = true\nGroups.AddGroup.public = true");
    let findings = site
        .ctl("acl lint")
        .exits(
            3,
            "every member of \"everyone\" may edit every user's fields",
        )
        .stdout;
    assert!(
        findings.contains("site.toml:2") && findings.contains("fix:"),
        "{findings}"
    );
    let log = site.server().log();
    assert!(
        log.contains("Groups.AddGroup lets anonymous callers create groups")
            && !log.contains("inherits"),
        "{log}"
    );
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

#[test]
fn a_dry_run_shows_who_gains_and_who_loses() {
    let site = Site::new("");
    site.ctl("group add staff").ok();
    site.add_user("ana --group staff");
    site.add_user("bob");
    site.ctl(r#"acl set Reports.Get {"users":["ana","bob"]}"#)
        .ok();
    site.ctl(r#"acl set Country.Get {"users":["*"]}"#).ok();
    site.write(
        "new.ini",
        "[Server.Keys]\nAppSecret=hunter2\n[Server.Authorization]\nReports.Get={\"groups\": [\"staff\"]}",
    );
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
    site.ctl("acl apply new.ini --prune")
        .exits(2, "Country.Get");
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
    site.ctl("acl apply new.ini --prune --yes")
        .exits(0, "Changed 2 stored rules");
}

#[test]
fn apply_also_stores_the_keys_that_a_file_still_holds() {
    let site = Site::new("authorization.Reports.public = true");
    site.ctl("acl apply site.toml").exits(0, "still holds");
    site.configure("");
    site.ctl("acl check GET /reports").exits(0, "database");
}

#[test]
fn expectations_are_tested_without_a_database() {
    let folder = ems_testkit::scratch();
    let test = |table: &str| {
        let emsctl = Program::new(built("emsctl"))
            .env("EMS_SERVER_UPSTREAM", "http://127.0.0.1:9000")
            .env("EMS_DATA_DIR", folder.path());
        emsctl
            .arg("--config")
            .arg(repository("examples/emsserver.ini"))
            .args(["acl", "test", "-"])
            .stdin(table)
    };
    let documented = code_block("docs/reviewing-access.md", "csv");
    test(&documented).exits(0, "5 passed, 0 failed");
    test(&documented.replacen("deny", "allow", 1)).exits(3, "emsserver.ini:");
    let refusal = test("caller;method;path;expect\nsales;GET;/a;allow\nuser;GET;/a;maybe")
        .exits(1, "line 2: the caller");
    assert!(refusal.stderr.contains("line 3: expect"));
    test("caller,method,path,expect\nuser,GET,/sysadmin,deny").exits(1, "no row reaches");
    test("caller,method,path,expect").exits(1, "no expectations");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
