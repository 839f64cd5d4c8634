//! The first import from a server.

use ems_testkit::{MASTER, PASSWORD, Server, Site, in_parallel};
use serde_json::json;

use super::{OLD_MASTER, RENAME, StandIn, directory, edit_old, old_data, old_user, push};

/// It fails every third request, wants keys, and has more users than fit on a page. `keys.ini`
/// holds all of its keys but the tenant's secret.
fn demanding_stand_in(site: &Site) -> StandIn {
    let variables = [
        ("FAIL_EVERY", "3"),
        ("APPLICATION_ID", "shop"),
        ("TENANT_ID", "t"),
        ("TENANT_SECRET", "s"),
    ];
    let old = StandIn::start(site, &variables);

    edit_old(site, |data| {
        for number in 1..=250 {
            push(&mut data["users"], old_user(number, &format!("u{number}")));
        }
    });
    site.write(
        "keys.ini",
        "[Server.Keys]\r\nApplicationID = shop\r\nEMS_SOURCE_TENANT_ID=t\r\n",
    );

    old
}

#[test]
fn a_missing_key_is_named() {
    let site = Site::new("");
    let old = demanding_stand_in(&site);

    site.ctl(&format!("import rad-server {}", old.url))
        .exits(2, "EMS_SOURCE_MASTER_SECRET");
    old.import(&site, "").exits(1, "ApplicationID");
    old.import(&site, "--keys-file keys.ini").exits(1, "tenant");
}

#[test]
fn a_tenants_secret_is_percent_encoded_for_a_server_that_decodes_it() {
    let site = Site::new("");
    let old = StandIn::start(&site, &[("TENANT_ID", "t"), ("TENANT_SECRET", "50%20off")]);
    let import_with = |secret| {
        old.import(&site, RENAME)
            .env("EMS_SOURCE_TENANT_ID", "t")
            .env("EMS_SOURCE_TENANT_SECRET", secret)
    };

    import_with("50%21off").exits(1, "secret, is wrong");
    import_with("50%20off").ok();

    assert_eq!(directory(&site).len(), 3);
}

#[test]
fn an_import_pages_retries_and_keeps_ids_times_fields_and_memberships() {
    let site = Site::new("");
    let old = demanding_stand_in(&site);
    let import = |options: &str| {
        let options = format!("--keys-file keys.ini --json {RENAME} {options}");
        old.import(&site, &options)
            .env("EMS_SOURCE_TENANT_SECRET", "s")
            .ok()
    };

    let dry = import("--dry-run").json();
    assert_eq!(dry["users_added"], 253);
    assert!(directory(&site).is_empty());

    let real = import("");
    assert_eq!(real.json(), dry);
    assert!(real.stderr.contains("trying again"));
    assert!(!real.both().contains(OLD_MASTER));

    let mut theirs = old_data(&site);
    theirs["users"][2]["username"] = "robert".into();
    for (name, index) in [("ana", 0), ("robert", 2)] {
        let mut expected = theirs["users"][index].take();
        expected.as_object_mut().unwrap().remove("password");

        let shown = site.ctl(&format!("user show {name} --json")).ok().json();
        assert_eq!(shown, expected);
    }

    let sales = site.ctl("group show sales --json").ok().json();
    assert_eq!(sales["users"], theirs["groups"][0]["users"]);
    assert_eq!(sales["_meta"], theirs["groups"][0]["_meta"]);
}

#[test]
fn every_name_that_cannot_be_used_is_listed_before_anything_is_written() {
    let site = Site::new("");
    let old = StandIn::start(&site, &[]);
    site.add_user("ANA");
    site.ctl("group add Managers").ok();
    edit_old(&site, |data| {
        push(&mut data["users"], old_user(1, "me"));
        push(&mut data["users"], old_user(2, "padded "));
        data["users"][0]["disabled"] = "no".into();
        data["users"][0]["groups"] = "x".into();
        push(&mut data["groups"], json!({"name": "SALES", "users": []}));
    });
    let before = site.database.dump();

    let report = old
        .import(&site, "--rename-user nobody=x")
        .exits(1, "9 problems")
        .stderr;

    for name in [
        "\"ANA\"",
        "\"Bob\"",
        "\"me\"",
        "\"padded \"",
        "\"disabled\"",
        "\"SALES\"",
        "\"Managers\"",
        "\"nobody\"",
    ] {
        assert!(report.contains(name), "{report}");
    }
    assert_eq!(site.database.dump(), before);

    // With a rename for each, it goes through.
    let renames = "--rename-user ana=ana2 --rename-user me=myself \
        --rename-user 00000002-0000-4000-8000-000000000000=padded \
        --rename-field groups= --rename-field disabled=was_disabled \
        --rename-group SALES=sales2 --rename-group managers=Managers";
    old.import(&site, &format!("{RENAME} {renames}"))
        .exits(0, "exists here already");

    let expected = [
        "ana2 false [sales] Porto",
        "bob false [sales] null",
        "robert false [Managers] null",
    ];
    assert_eq!(directory(&site)[1..4], expected);
}

#[test]
fn our_own_server_works_as_the_source_tenant_by_tenant() {
    let id = "AAAAAAAA-0000-4000-8000-00000000000A";
    let secret = "acme's own secret";
    let in_acme = |server: &Server| {
        server
            .with_key("Tenant-Id", id)
            .with_key("Tenant-Secret", secret)
    };
    let source = Site::new("server.root = 'ems.dll'\ntenants.enabled = true");
    let target = Site::new("tenants.enabled = true");
    for site in [&source, &target] {
        site.ctl(&format!("tenant add acme --id {id} --secret-stdin"))
            .stdin(secret)
            .ok();
    }

    let old = source.server();
    let old_master = in_acme(&old).master();
    let ana = in_acme(&old).user("ana", &["staff"]);
    let fields = json!({"tags": [1, {"a": null}]});
    old_master
        .put(&format!("/users/{}", ana.id), fields)
        .is(200);

    target
        .ctl(&format!("--tenant acme import rad-server {}", old.url))
        .env("EMS_SOURCE_MASTER_SECRET", MASTER)
        .env("EMS_SOURCE_TENANT_ID", id)
        .env("EMS_SOURCE_TENANT_SECRET", secret)
        .ok();

    let program = target.program("ems-server");
    let new = Server::start(program.env("EMS_MIGRATION_LOGIN_URL", &old.url));
    let logins = in_parallel(3, |_| in_acme(&new).try_login("ana", PASSWORD).status);
    assert_eq!(logins, [201; 3]);

    let new_master = in_acme(&new).master();
    for list in ["/users", "/groups"] {
        assert_eq!(new_master.get(list).json(), old_master.get(list).json());
    }

    let in_default_tenant = directory(&target);
    assert!(in_default_tenant.is_empty());
}
