//! Moving off RAD Server, against the stand-in and against our own server.

use ems_testkit::{
    MASTER, PASSWORD, Process, Program, Server, Site, in_parallel, repository, wait_for,
};
use serde_json::{Value, json};

const OLD_MASTER: &str = "the old master secret";
const RENAME: &str = "--rename-user Bob=robert";

struct StandIn {
    process: Process,
    url: String,
}

impl StandIn {
    /// It serves the site's file `old.json`, which starts as the example.
    fn start(site: &Site, variables: &[(&str, &str)]) -> Self {
        std::fs::copy(
            repository("examples/rad_server_data.json"),
            site.path("old.json"),
        )
        .unwrap();
        let program = Program::new(repository("examples/rad_server_stand_in.py"))
            .arg(site.path("old.json"))
            .arg("0")
            .env("MASTER_SECRET", OLD_MASTER);
        let process = variables
            .iter()
            .fold(program, |program, (name, value)| program.env(name, value))
            .spawn();
        Self {
            url: wait_for("the stand-in", || process.listening_url()),
            process,
        }
    }

    fn import(&self, site: &Site, options: &str) -> Program {
        site.ctl(&format!("import rad-server {} {options}", self.url))
            .env("EMS_SOURCE_MASTER_SECRET", OLD_MASTER)
    }

    /// The names that it has been asked to log in.
    fn logins(&self) -> Vec<String> {
        self.process
            .output()
            .stderr
            .lines()
            .filter(|line| line.starts_with("POST"))
            .map(|line| line.split('"').nth(1).unwrap().to_owned())
            .collect()
    }
}

fn edit_old(site: &Site, edit: impl FnOnce(&mut Value)) {
    let mut data = serde_json::from_slice(&std::fs::read(site.path("old.json")).unwrap()).unwrap();
    edit(&mut data);
    site.write("old.json", data.to_string());
}

fn old_user(number: usize, name: &str) -> Value {
    json!({"_id": format!("{number:08X}-0000-4000-8000-000000000000"), "username": name, "password": "x"})
}

/// Each user with their state, groups and city.
fn directory(site: &Site) -> Vec<String> {
    let describe = |line| {
        let user: Value = serde_json::from_str(line).unwrap();
        format!(
            "{} {} {} {}",
            user["username"], user["disabled"], user["groups"], user["city"]
        )
        .replace('"', "")
    };
    site.ctl("user export --json")
        .ok()
        .stdout
        .lines()
        .map(describe)
        .collect()
}

#[test]
fn an_import_pages_retries_and_keeps_ids_times_fields_and_memberships() {
    let site = Site::new("");
    let old = StandIn::start(
        &site,
        &[
            ("FAIL_EVERY", "3"),
            ("APPLICATION_ID", "shop"),
            ("TENANT_ID", "t"),
            ("TENANT_SECRET", "s"),
        ],
    );
    edit_old(&site, |data| {
        data["users"]
            .as_array_mut()
            .unwrap()
            .extend((1..=250).map(|number| old_user(number, &format!("u{number}"))))
    });
    site.ctl(&format!("import rad-server {}", old.url))
        .exits(2, "EMS_SOURCE_MASTER_SECRET");
    old.import(&site, "").exits(1, "ApplicationID");
    site.write(
        "keys.ini",
        "[Server.Keys]\r\nApplicationID = shop\r\nEMS_SOURCE_TENANT_ID=t\r\n",
    );
    old.import(&site, "--keys-file keys.ini").exits(1, "tenant");

    let import = |options: &str| {
        old.import(
            &site,
            &format!("--keys-file keys.ini --json {RENAME} {options}"),
        )
        .env("EMS_SOURCE_TENANT_SECRET", "s")
        .ok()
    };
    let dry = import("--dry-run").json();
    assert!(directory(&site).is_empty());
    let real = import("");
    assert!(
        real.json() == dry
            && dry["users_added"] == 253
            && real.stderr.contains("trying again")
            && !real.both().contains(OLD_MASTER)
    );
    edit_old(&site, |data| {
        data["users"][2]["username"] = "robert".into();
        for (name, mut record) in [
            ("ana", data["users"][0].clone()),
            ("robert", data["users"][2].clone()),
        ] {
            record.as_object_mut().unwrap().remove("password");
            assert_eq!(
                site.ctl(&format!("user show {name} --json")).ok().json(),
                record
            );
        }
        let sales = site.ctl("group show sales --json").ok().json();
        assert_eq!(
            [&sales["users"], &sales["_meta"]],
            [&data["groups"][0]["users"], &data["groups"][0]["_meta"]]
        );
    });
}

#[test]
fn every_name_that_cannot_be_used_is_listed_before_anything_is_written() {
    let site = Site::new("");
    let old = StandIn::start(&site, &[]);
    site.add_user("ANA");
    site.ctl("group add Managers").ok();
    edit_old(&site, |data| {
        data["users"]
            .as_array_mut()
            .unwrap()
            .extend([old_user(1, "me"), old_user(2, "padded ")]);
        (data["users"][0]["disabled"], data["users"][0]["groups"]) = ("no".into(), "x".into());
        data["groups"]
            .as_array_mut()
            .unwrap()
            .push(json!({"name": "SALES", "users": []}));
    });
    let before = site.database.dump();
    let report = old
        .import(&site, "--rename-user nobody=x")
        .exits(1, "9 problems")
        .stderr;
    assert!(
        [
            "\"ANA\"",
            "\"Bob\"",
            "\"me\"",
            "\"padded \"",
            "\"disabled\"",
            "\"SALES\"",
            "\"Managers\"",
            "\"nobody\""
        ]
        .iter()
        .all(|name| report.contains(name)),
        "{report}"
    );
    assert_eq!(site.database.dump(), before);

    let renames = "--rename-user ana=ana2 --rename-user me=myself --rename-user 00000002-0000-4000-8000-000000000000=padded \
        --rename-field groups= --rename-field disabled=was_disabled --rename-group SALES=sales2 --rename-group managers=Managers";
    old.import(&site, &format!("{RENAME} {renames}"))
        .exits(0, "exists here already");
    assert_eq!(
        directory(&site)[1..4],
        [
            "ana2 false [sales] Porto",
            "bob false [sales] null",
            "robert false [Managers] null"
        ]
    );
}

#[test]
fn a_later_run_picks_up_their_changes_and_leaves_ours() {
    let site = Site::new("");
    let old = StandIn::start(&site, &[]);
    edit_old(&site, |data| {
        data["users"].as_array_mut().unwrap().extend([
            old_user(1, "leaver"),
            old_user(2, "x"),
            old_user(3, "y"),
        ])
    });
    old.import(&site, RENAME).ok();
    let unchanged = site.database.dump();
    old.import(&site, "").ok();
    assert_eq!(site.database.dump(), unchanged);

    for command in [
        "user delete bob --yes",
        "user disable robert",
        "group remove-user sales ana",
        "group delete managers --yes",
    ] {
        site.ctl(command).ok();
    }
    edit_old(&site, |data| {
        data["users"][0]["city"] = "Braga".into();
        data["users"][1]["city"] = "Faro".into();
        (
            data["users"][4]["username"],
            data["users"][5]["username"],
            data["users"][4]["city"],
        ) = ("y".into(), "x".into(), "Beja".into());
        data["users"][3] = old_user(4, "newcomer");
        let id = data["users"][3]["_id"].clone();
        (0..2).for_each(|group| {
            data["groups"][group]["users"]
                .as_array_mut()
                .unwrap()
                .push(id.clone())
        });
    });
    old.import(&site, "").ok();
    let mut expected = vec![
        "ana false [] Braga",
        "robert true [] null",
        "leaver true [] null",
        "y false [] Beja",
        "x false [] null",
        "newcomer false [sales] null",
    ];
    assert_eq!(directory(&site), expected);

    edit_old(&site, |data| data["groups"][0]["users"] = json!([]));
    old.import(&site, "--rename-group sales=vendas")
        .exits(1, "cannot be renamed");
    old.import(&site, "--rename-field nope=x --dry-run")
        .exits(0, "no field \"nope\"");
    old.import(&site, "--prune")
        .exits(2, "delete 1 user (\"leaver\")");
    old.import(&site, "--prune --yes").ok();
    expected.splice(5.., ["newcomer false [] null"]);
    expected.remove(2);
    assert_eq!(directory(&site), expected);

    edit_old(&site, |data| {
        data["users"]
            .as_array_mut()
            .unwrap()
            .push(old_user(1, "leaver"))
    });
    old.import(&site, "")
        .exits(0, "was deleted here and stays so");

    edit_old(&site, |data| {
        data["users"] = json!([old_user(9, "stranger")])
    });
    old.import(&site, "").exits(1, "the right server");
}

#[test]
fn a_password_moves_at_the_first_login_and_only_an_imported_users_is_sent() {
    let site = Site::new("");
    let mut old = StandIn::start(&site, &[("APPLICATION_ID", "shop"), ("APP_SECRET", "app")]);
    old.import(&site, RENAME)
        .env("EMS_SOURCE_APPLICATION_ID", "shop")
        .ok();
    site.add_user("local");
    site.ctl("user import -")
        .stdin("username\npasswordless")
        .ok();
    site.configure(&format!(
        "migration.login_url = '{}/users/login'\nthrottle.per_name_and_address = 3",
        old.url
    ));
    let server = site.server();
    let client = server
        .with_key("Application-Id", "shop")
        .with_key("App-Secret", "app");
    let yet_to_move = || site.ctl("status --json").ok().json()["passwords_yet_to_move"].clone();
    assert_eq!(yet_to_move(), 3);

    let wrong = client.try_login("robert", "wrong").is(401).text;
    for name in ["local", "passwordless", "nobody"] {
        assert_eq!(client.try_login(name, "not to be sent").text, wrong);
    }
    client
        .master()
        .try_login("robert", "another old password")
        .is(201);
    client.try_login("robert", "wrong").is(401);
    client.try_login("ROBERT", "another old password").is(201);
    assert_eq!(
        (old.logins(), yet_to_move()),
        (vec!["Bob".to_owned(); 2], json!(2))
    );

    let waiting = site.ctl("user list --yet-to-move --json").ok().json();
    assert_eq!(
        waiting
            .as_array()
            .unwrap()
            .iter()
            .map(|user| &user["username"])
            .collect::<Vec<_>>(),
        ["ana", "bob"]
    );

    // The name has passed to someone else there.
    edit_old(&site, |data| {
        data["users"][1]["_id"] = old_user(7, "")["_id"].take()
    });
    assert_eq!(
        in_parallel(5, |_| client.try_login("bob", "bob's old password").status)
            .iter()
            .filter(|status| **status == 429)
            .count(),
        2
    );
    assert_eq!(old.logins().len(), 5);

    old.process.signal(ems_testkit::Signal::KILL);
    old.process.wait();
    (0..5).for_each(|_| {
        drop(
            client
                .try_login("ana", "ana's old password")
                .refused(503, "cannot be checked"),
        )
    });
    client.try_login("robert", "another old password").is(201);
    assert!(!(server.stop().both() + &site.database.dump()).contains("old password"));
}

#[test]
fn a_login_url_that_leads_back_to_us_does_not_loop() {
    let site = Site::new("");
    StandIn::start(&site, &[]).import(&site, RENAME).ok();
    let server = site.server();
    site.configure(&format!(
        "migration.login_url = '{}/users/login'",
        server.url
    ));
    server.reload();
    server.try_login("ana", "ana's old password").is(401);
    server.wait_for_log("leads back to ems");
}

#[test]
fn our_own_server_works_as_the_source_tenant_by_tenant() {
    let id = "AAAAAAAA-0000-4000-8000-00000000000A";
    let (source, target) = (
        Site::new("server.root = 'ems.dll'\ntenants.enabled = true"),
        Site::new("tenants.enabled = true"),
    );
    for site in [&source, &target] {
        site.ctl(&format!("tenant add acme --id {id} --secret-stdin"))
            .stdin("acme's own secret")
            .ok();
    }
    let in_acme = |server: &Server| {
        server
            .with_key("Tenant-Id", id)
            .with_key("Tenant-Secret", "acme's own secret")
    };
    let old = source.server();
    let ana = in_acme(&old).user("ana", &["staff"]);
    in_acme(&old)
        .master()
        .put(
            &format!("/users/{}", ana.id),
            json!({"tags": [1, {"a": null}]}),
        )
        .is(200);

    let import = target
        .ctl(&format!("--tenant acme import rad-server {}", old.url))
        .env("EMS_SOURCE_MASTER_SECRET", MASTER);
    import
        .env("EMS_SOURCE_TENANT_ID", id)
        .env("EMS_SOURCE_TENANT_SECRET", "acme's own secret")
        .ok();
    let new = Server::start(
        target
            .program("ems-server")
            .env("EMS_MIGRATION_LOGIN_URL", &old.url),
    );
    assert_eq!(
        in_parallel(3, |_| in_acme(&new).try_login("ana", PASSWORD).status),
        [201; 3]
    );
    for list in ["/users", "/groups"] {
        assert_eq!(
            in_acme(&new).master().get(list).json(),
            in_acme(&old).master().get(list).json()
        );
    }
    assert!(directory(&target).is_empty());
}

#[test]
fn the_migration_guide_works_from_start_to_finish() {
    let site = Site::new("");
    std::os::unix::fs::symlink(repository("examples"), site.path("examples")).unwrap();
    let guide = std::fs::read_to_string(repository("docs/migrating.md")).unwrap();
    let mut script: String = guide
        .split("```sh\n")
        .skip(1)
        .map(|block| block.split("```").next().unwrap())
        .collect();
    // A person is slower than a server starts, so each line waits for the ports of those that have been started.
    let mut waits = "trap 'kill $(jobs -p); wait' EXIT\n".to_owned();
    for (usual, started_by) in [
        ("8090", "json 8090 &"),
        ("9000", "py 9000 &"),
        ("8080", "migration.toml --upstream http://127.0.0.1:9000 &"),
    ] {
        script = script.replace(
            started_by,
            &format!("{started_by}\nuntil (: </dev/tcp/127.0.0.1/{usual}) 2>/dev/null; do sleep 0.1; done"),
        );
    }
    waits += "export EMS_SERVER_LISTEN=127.0.0.1:8080\n";
    let ports = ["8090", "9000", "8080"].map(|usual| (usual, ems_testkit::free_port().to_string()));
    let script = (waits + &script)
        .split_inclusive(|c: char| !c.is_ascii_digit())
        .map(|piece| {
            ports
                .iter()
                .find_map(|(usual, free)| Some(format!("{free}{}", piece.strip_prefix(usual)?)))
                .unwrap_or(piece.to_owned())
        })
        .collect::<String>();
    let path = format!(
        "{}:{}",
        ems_testkit::built("emsctl").parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let shell = Program::new("bash")
        .args(["-c", &script])
        .env("PATH", path)
        .env("EMS_DATABASE_URL", &site.database.url);
    let printed = shell.in_folder(&site.path("")).run().both();
    for promised in [
        "The configuration is valid",
        "would have the same name",
        "\"sessionToken\"",
        "2 users from RAD Server",
    ] {
        assert!(printed.contains(promised), "{promised}: {printed}");
    }
}
