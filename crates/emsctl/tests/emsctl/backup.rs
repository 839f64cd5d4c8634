use std::os::unix::fs::{PermissionsExt, symlink};
use std::sync::atomic::{AtomicBool, Ordering};

use ems_testkit::{Database, PASSWORD, Program, Site, built, in_parallel, scratch};
use serde_json::json;

const EVERYTHING: [&str; 3] = [
    "user export --json --with-hashes",
    "group list --json",
    "acl export",
];

#[test]
fn a_backup_moves_everything_from_the_private_cluster_to_another_database() {
    let (folder, target) = (scratch(), Site::new(""));
    let private = |arguments: &str| {
        Program::new(built("emsctl"))
            .env("EMS_DATA_DIR", folder.path())
            .args(arguments.split(' '))
    };
    let file = target.write("ems.backup", "yesterday's");
    private("db backup").arg(&file).exits(1, "no database here");
    let users =
        json!({"username": "Zoë", "password": PASSWORD, "groups": ["staff"], "note": "a\nb \\ \"c\""})
            .to_string();
    private("user import -")
        .env("EMS_PASSWORDS_COST", "4")
        .stdin(users + "\n{\"username\":\"off\",\"disabled\":true,\"big\":1.000000000000000000001}")
        .ok();
    private("group grant staff Reports").ok();
    private("db backup")
        .arg(&file)
        .exits(0, "2 users, 1 group and 1 rule");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    target.ctl("db restore ems.backup").exits(2, "--yes");
    target.ctl("db restore ems.backup --yes").ok();
    for command in EVERYTHING {
        assert_eq!(
            target.ctl(command).ok().stdout,
            private(command).ok().stdout,
            "{command}"
        );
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
    let before = server.user("ana", &["staff"]);
    site.ctl("group grant staff Reports").ok();
    site.ctl("db backup ems.backup").ok();
    let later = server.user("bob", &[]);
    site.ctl(r#"acl set Country {"public":true}"#).ok();
    assert_eq!(
        [before.get("/reports").status, later.get("/country").status],
        [200, 200]
    );

    site.ctl("db restore ems.backup --yes").exits(1, "--force");
    later.get("/country").is(200);
    site.ctl("db restore ems.backup --yes --force").ok();
    assert_eq!(
        [&before.client, &later.client, &server].map(|client| client.get("/country").status),
        [401; 3]
    );
    server.try_login("bob", PASSWORD).is(401);
    server.login("ana").get("/reports").is(200);
    assert_eq!(
        site.database
            .sql("SELECT subject FROM ems.audit WHERE action = 'user.add' ORDER BY at"),
        "ana\nbob"
    );
}

#[test]
fn a_truncated_or_altered_file_is_refused_with_nothing_lost() {
    let site = Site::new("");
    site.add_user("ana");
    site.ctl("db backup ems.backup").ok();
    site.add_user("bob");
    let (whole, before) = (
        std::fs::read_to_string(site.path("ems.backup")).unwrap(),
        site.database.dump(),
    );
    let line_ends = whole
        .match_indices('\n')
        .flat_map(|(at, _)| [at, at + 1])
        .filter(|end| *end < whole.len());
    for damaged in line_ends
        .chain([0, 200])
        .map(|end| whole[..end].to_owned())
        .chain([whole.replace("\"ana\"", "\"eve\""), whole.repeat(2)])
    {
        site.write("damaged.backup", damaged);
        site.ctl("db restore damaged.backup --yes --force")
            .exits(1, "nothing was restored");
    }
    // A failure in the database itself, after the old rows have gone.
    site.database
        .sql("ALTER TABLE ems.users ADD CONSTRAINT refuse CHECK (false) NOT VALID");
    site.ctl("db restore ems.backup --yes --force")
        .exits(1, "nothing was restored");
    assert_eq!(site.database.dump(), before);

    site.database
        .sql("ALTER TABLE ems.users DROP CONSTRAINT refuse");
    site.write(
        "windows.backup",
        format!("\u{feff}{}", whole.replace('\n', "\r\n")),
    );
    site.ctl("db restore windows.backup --yes --force")
        .exits(0, "1 user");
}

#[test]
fn a_backup_is_consistent_while_a_server_writes() {
    let (site, target) = (
        Site::new("access.new_user_groups = ['everyone']"),
        Site::new(""),
    );
    let (server, done) = (site.server(), AtomicBool::new(false));
    in_parallel(3, |writer| {
        if writer == 0 {
            (0..3).for_each(|number| {
                drop(
                    site.ctl("db backup")
                        .arg(target.path(&number.to_string()))
                        .run(),
                )
            });
            return done.store(true, Ordering::SeqCst);
        }
        for number in (0..).take_while(|_| !done.load(Ordering::SeqCst)) {
            server
                .master()
                .post(
                    "/users",
                    json!({"username": format!("{writer}-{number}"), "password": PASSWORD}),
                )
                .is(201);
        }
    });
    for number in 0..3 {
        let rows = &target
            .ctl(&format!("db restore {number} --yes --force --json"))
            .ok()
            .json()["rows"];
        assert_eq!(rows["users"], rows["memberships"]);
    }
}

#[test]
fn a_backup_never_creates_a_database() {
    let site = Site::new("");
    let file = site.write("ems.backup", "yesterday's");
    let mistyped = site.path("mistyped");

    for _night in 0..2 {
        let private = Program::new(built("emsctl")).env("EMS_DATA_DIR", &mistyped);
        private
            .args(["db", "backup"])
            .arg(&file)
            .exits(1, "no database here");
        site.ctl("db backup ems.backup --force")
            .exits(1, "no tables of ems");
    }

    assert!(!mistyped.exists());
    assert_eq!(
        site.database
            .sql("SELECT count(*) FROM pg_namespace WHERE nspname = 'ems'"),
        "0"
    );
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
    empty
        .ctl("db backup")
        .arg(empty.write("made-by-mktemp", ""))
        .ok();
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

    assert!(site.path("ems.backup").is_symlink() && site.path("disk/latest").is_symlink());
    site.ctl("db restore disk/monday.backup --yes --force")
        .exits(0, "2 users");
    symlink("loop", site.path("loop")).unwrap();
    site.ctl("db backup loop").exits(1, "symbolic links");
}

#[test]
fn a_role_that_only_owns_the_schema_can_restore() {
    let database = Database::empty();
    let name = &database.name;
    database.sql(&format!(
        "CREATE ROLE {name} LOGIN; CREATE SCHEMA ems AUTHORIZATION {name}; REVOKE TEMPORARY ON DATABASE {name} FROM PUBLIC"
    ));
    let url = database.url.replace("test@", &format!("{name}@"));
    let site = Site::on(Database { url, ..database }, "");
    site.add_user("ana");
    site.ctl("db backup ems.backup").ok();

    site.ctl("db restore ems.backup --yes --force")
        .exits(0, "1 user");

    assert_eq!(
        site.database
            .sql("SELECT action FROM ems.audit ORDER BY id"),
        "user.add\ndatabase.restore"
    );
}
