//! `db backup` and `db restore`.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use ems_testkit::{Database, PASSWORD, Program, Site, built, in_parallel, scratch};
use serde_json::json;

const EVERYTHING: [&str; 3] = [
    "user export --json --with-hashes",
    "group list --json",
    "acl export",
];

/// `emsctl` on the private cluster in this folder.
fn private(data: &Path, arguments: &str) -> Program {
    Program::new(built("emsctl"))
        .env("EMS_DATA_DIR", data)
        .args(arguments.split(' '))
}

#[test]
fn a_backup_moves_everything_from_the_private_cluster_to_another_database() {
    let folder = scratch();
    let source = |arguments: &str| private(folder.path(), arguments);
    let target = Site::new("");
    let file = target.write("ems.backup", "yesterday's");
    source("db backup").arg(&file).exits(1, "no database here");

    let zoe = json!({
        "username": "Zoë",
        "password": PASSWORD,
        "groups": ["staff"],
        "note": "a\nb \\ \"c\"",
    });
    let off = r#"{"username":"off","disabled":true,"big":1.000000000000000000001}"#;
    source("user import -")
        .env("EMS_PASSWORDS_COST", "4")
        .stdin(format!("{zoe}\n{off}"))
        .ok();
    source("group grant staff Reports").ok();

    source("db backup")
        .arg(&file)
        .exits(0, "2 users, 1 group and 1 rule");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    target.ctl("db restore ems.backup").exits(2, "--yes");
    target.ctl("db restore ems.backup --yes").ok();

    for command in EVERYTHING {
        let restored = target.ctl(command).ok().stdout;
        assert_eq!(restored, source(command).ok().stdout, "{command}");
    }
    target.server().login("zoë").get("/reports").is(200);
    target
        .ctl("audit --group staff --action rule")
        .exits(0, "rule.set");
}

#[test]
fn a_restore_needs_force_ends_all_sessions_and_leaves_running_servers_correct() {
    let site = Site::new("");
    let server = site.server();
    let ana = server.user("ana", &["staff"]);
    site.ctl("group grant staff Reports").ok();
    site.ctl("db backup ems.backup").ok();

    // The backup has neither this user nor this rule.
    let bob = server.user("bob", &[]);
    site.ctl(r#"acl set Country {"public":true}"#).ok();
    ana.get("/reports").is(200);
    bob.get("/country").is(200);

    site.ctl("db restore ems.backup --yes").exits(1, "--force");
    bob.get("/country").is(200);

    site.ctl("db restore ems.backup --yes --force").ok();

    ana.get("/country").is(401);
    bob.get("/country").is(401);
    server.get("/country").is(401);
    server.try_login("bob", PASSWORD).is(401);
    server.login("ana").get("/reports").is(200);

    let ever_added = "SELECT subject FROM ems.audit WHERE action = 'user.add' ORDER BY at";
    assert_eq!(site.database.sql(ever_added), "ana\nbob");
}

/// A site with ana and bob, and the text of its `ems.backup`, which has only ana.
fn site_and_older_backup() -> (Site, String) {
    let site = Site::new("");
    site.add_user("ana");
    site.ctl("db backup ems.backup").ok();
    site.add_user("bob");

    let backup = std::fs::read_to_string(site.path("ems.backup")).unwrap();
    (site, backup)
}

/// Cut before and after each line break and at two other places, edited, and doubled.
fn damaged_copies(whole: &str) -> Vec<String> {
    let line_ends = whole
        .match_indices('\n')
        .flat_map(|(at, _)| [at, at + 1])
        .filter(|end| *end < whole.len());
    let cuts = line_ends.chain([0, 200]);

    let mut copies: Vec<_> = cuts.map(|end| whole[..end].to_owned()).collect();
    copies.push(whole.replace("\"ana\"", "\"eve\""));
    copies.push(whole.repeat(2));
    copies
}

#[test]
fn a_truncated_or_altered_file_is_refused_with_nothing_lost() {
    let (site, backup) = site_and_older_backup();
    let before = site.database.dump();

    for damaged in damaged_copies(&backup) {
        site.write("damaged.backup", damaged);
        site.ctl("db restore damaged.backup --yes --force")
            .exits(1, "nothing was restored");
    }

    assert_eq!(site.database.dump(), before);
}

#[test]
fn a_failure_in_the_database_after_the_old_rows_have_gone_loses_nothing() {
    let (site, _) = site_and_older_backup();
    let before = site.database.dump();
    site.database
        .sql("ALTER TABLE ems.users ADD CONSTRAINT refuse CHECK (false) NOT VALID");

    site.ctl("db restore ems.backup --yes --force")
        .exits(1, "nothing was restored");

    assert_eq!(site.database.dump(), before);
}

#[test]
fn a_file_that_was_saved_again_on_windows_is_restored() {
    let (site, backup) = site_and_older_backup();
    let saved_again = format!("\u{feff}{}", backup.replace('\n', "\r\n"));
    site.write("windows.backup", saved_again);

    site.ctl("db restore windows.backup --yes --force")
        .exits(0, "1 user");
}

#[test]
fn a_backup_is_consistent_while_a_server_writes() {
    let site = Site::new("access.new_user_groups = ['everyone']");
    let target = Site::new("");
    let server = site.server();
    let done = AtomicBool::new(false);

    let back_up = || {
        for number in 0..3 {
            // A panic here would leave the writers running. A failure shows in the restore.
            let file = target.path(&number.to_string());
            site.ctl("db backup").arg(file).run();
        }
        done.store(true, Ordering::SeqCst);
    };
    let add_users = |writer: usize| {
        for number in (0..).take_while(|_| !done.load(Ordering::SeqCst)) {
            let user = json!({"username": format!("{writer}-{number}"), "password": PASSWORD});
            server.master().post("/users", user).is(201);
        }
    };
    in_parallel(3, |thread| match thread {
        0 => back_up(),
        writer => add_users(writer),
    });

    for number in 0..3 {
        let restore = format!("db restore {number} --yes --force --json");
        let rows = &target.ctl(&restore).ok().json()["rows"];
        assert_eq!(rows["users"], rows["memberships"]);
    }
}

#[test]
fn a_backup_never_creates_a_database() {
    let site = Site::new("");
    let file = site.write("ems.backup", "yesterday's");
    let mistyped = site.path("mistyped");

    for _night in 0..2 {
        private(&mistyped, "db backup")
            .arg(&file)
            .exits(1, "no database here");
        site.ctl("db backup ems.backup --force")
            .exits(1, "no tables of ems");
    }

    assert!(!mistyped.exists());
    let schemas = "SELECT count(*) FROM pg_namespace WHERE nspname = 'ems'";
    assert_eq!(site.database.sql(schemas), "0");
    assert_eq!(std::fs::read_to_string(file).unwrap(), "yesterday's");
}

#[test]
fn an_empty_backup_replaces_a_full_one_only_with_force() {
    let full = Site::new("");
    full.add_user("ana");
    full.ctl("db backup ems.backup").ok();
    let empty = Site::new("");
    empty.ctl("db migrate").ok();

    for file in [
        full.path("ems.backup"),
        full.write("unknown.backup", "compressed, perhaps"),
    ] {
        let before = std::fs::read(&file).unwrap();
        empty.ctl("db backup").arg(&file).exits(1, "--force");
        assert_eq!(std::fs::read(&file).unwrap(), before);

        empty
            .ctl("db backup --force")
            .arg(&file)
            .exits(0, "0 users");
        empty.ctl("db backup").arg(&file).exits(0, "0 users");
    }
}

#[test]
fn an_empty_backup_replaces_an_empty_file_without_force() {
    let empty = Site::new("");
    empty.ctl("db migrate").ok();
    let file = empty.write("made-by-mktemp", "");

    empty.ctl("db backup").arg(file).ok();
}

#[test]
fn a_symbolic_link_is_followed() {
    let site = Site::new("");
    site.add_user("ana");
    std::fs::create_dir(site.path("disk")).unwrap();
    symlink("monday.backup", site.path("disk/latest")).unwrap();
    symlink("disk/latest", site.path("ems.backup")).unwrap();

    // The first time, the links lead to no file yet.
    site.ctl("db backup ems.backup").ok();
    site.add_user("bob");
    site.ctl("db backup ems.backup").ok();

    assert!(site.path("ems.backup").is_symlink());
    assert!(site.path("disk/latest").is_symlink());
    site.ctl("db restore disk/monday.backup --yes --force")
        .exits(0, "2 users");
}

#[test]
fn a_loop_of_symbolic_links_is_refused() {
    let site = Site::new("");
    site.add_user("ana");
    symlink("loop", site.path("loop")).unwrap();

    site.ctl("db backup loop").exits(1, "symbolic links");
}

#[test]
fn a_role_that_only_owns_the_schema_can_restore() {
    let database = Database::empty();
    let name = &database.name;
    database.sql(&format!(
        "CREATE ROLE {name} LOGIN; CREATE SCHEMA ems AUTHORIZATION {name}; \
         REVOKE TEMPORARY ON DATABASE {name} FROM PUBLIC"
    ));
    let url = database.url.replace("test@", &format!("{name}@"));
    let site = Site::on(Database { url, ..database }, "");
    site.add_user("ana");
    site.ctl("db backup ems.backup").ok();

    site.ctl("db restore ems.backup --yes --force")
        .exits(0, "1 user");

    let actions = "SELECT action FROM ems.audit ORDER BY id";
    assert_eq!(site.database.sql(actions), "user.add\ndatabase.restore");
}
