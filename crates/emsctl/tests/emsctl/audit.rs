//! The audit trail, and `emsctl audit`.

mod sentences;

use ems_testkit::{Login, PASSWORD, Site, wait_until};
use serde_json::{Value, json};

fn entries(site: &Site, filter: &str) -> Vec<Value> {
    let list = site.ctl(&format!("audit --json {filter}")).ok().json();
    list.as_array().unwrap().clone()
}

/// The actions of the matching entries, with spaces between them.
fn actions(site: &Site, filter: &str) -> String {
    let entries = entries(site, filter);
    let actions: Vec<_> = entries
        .iter()
        .map(|entry| entry["action"].as_str().unwrap())
        .collect();
    actions.join(" ")
}

/// Takes ana from her signup to her deletion, by herself, the MasterSecret and emsctl. Returns the
/// two sessions that she had.
fn site_with_a_history() -> (Site, [Login; 2]) {
    let site = Site::new("authorization.'Users.SignupUser'.public = true");
    let server = site.server();
    let master = server.master();

    let ana = server.signup("ana");
    let update = json!({
        "city": "Porto",
        "apiToken": "field secret",
        "pwd": "field secret",
        "api_key": "field secret",
        "password": "new password",
        "currentPassword": PASSWORD,
    });
    ana.put("/users/me", update).is(200);

    server.try_login("ana", "wrong password").is(401);
    server
        .try_login("a password typed as the name", "x")
        .is(401);

    let staff = json!({"groupname": "staff", "users": [ana.id]});
    master.post("/groups", staff).is(201);
    master
        .post("/groups", json!({"groupname": "staff"}))
        .is(409);
    site.ctl("group grant staff Reports").ok();

    let again = server.session_from(server.try_login("ana", "new password"));
    again.post("/users/logout", json!({})).is(200);

    for command in [
        "session revoke --user ana",
        "user rename ana anna",
        "user disable anna",
        "user delete anna --yes",
        "group delete staff --yes",
    ] {
        site.ctl(command).ok();
    }

    (site, [ana, again])
}

#[test]
fn every_change_is_recorded_with_its_actor() {
    let (site, [ana, _]) = site_with_a_history();

    let all = "user.signup user.update user.password login.failure login.failure group.add \
        group.add-user rule.set login.success session.logout session.revoke user.update \
        user.disable user.delete group.delete rule.set";
    assert_eq!(actions(&site, ""), all);

    let update = &entries(&site, "--action user.update")[0];
    let herself = json!({"kind": "user", "name": "ana", "id": ana.id});
    assert_eq!(update["actor"], herself);
    assert_eq!(update["address"], "127.0.0.1");

    let grant = &entries(&site, "--group STAFF --action rule")[0];
    assert_eq!(grant["actor"]["kind"], "emsctl");
    assert_eq!(grant["before"], Value::Null);
    assert_eq!(grant["after"], json!({"groups": ["staff"]}));

    let new_group = &entries(&site, "--action group.add")[0];
    assert_eq!(new_group["actor"]["kind"], "master");
}

#[test]
fn no_secret_is_recorded() {
    let (site, [ana, again]) = site_with_a_history();

    let update = &entries(&site, "--action user.update")[0];
    let fields = json!({
        "city": "Porto",
        "apiToken": "(hidden)",
        "pwd": "(hidden)",
        "api_key": "(hidden)",
    });
    assert_eq!(update["after"], json!({"fields": fields}));

    let trail = site.database.sql("TABLE ems.audit");
    for secret in [
        PASSWORD,
        "new password",
        "wrong password",
        "typed as",
        "field secret",
        "$2b$",
        &ana.token,
        &again.token,
    ] {
        assert!(!trail.contains(secret), "{secret}");
    }
}

#[test]
fn filters_narrow_the_trail_and_a_mistyped_one_is_refused() {
    let (site, _) = site_with_a_history();

    for (filter, expected) in [
        ("--user anna", "user.update user.disable user.delete"),
        ("--key reports --since 1h --limit 1", "rule.set"),
        ("--until 2001-01-01", ""),
    ] {
        assert_eq!(actions(&site, filter), expected, "{filter}");
    }

    site.ctl("audit --action user.delte")
        .exits(2, "did you mean \"user.delete\"");
}

#[test]
fn a_change_and_its_entry_stand_or_fall_together() {
    let site = Site::new("");
    site.add_user("ana");
    site.database
        .sql("ALTER TABLE ems.audit ADD CHECK (false) NOT VALID");
    let before = site.database.dump();

    for command in [
        "user delete ana --yes",
        "group add staff",
        "acl set Reports {}",
    ] {
        site.ctl(command).exits(1, "database");
    }

    assert_eq!(site.database.dump(), before);
}

#[test]
fn following_misses_nothing_that_commits_late() {
    let site = Site::new("");
    site.ctl("group add first").ok();
    let follower = site.ctl("audit --follow --json").spawn();
    let shows = |subject: &str| wait_until(subject, || follower.output().stdout.contains(subject));
    shows("first");

    // Writes its entry at once, and commits when the group "go" exists.
    let slow_writer = "BEGIN;
        INSERT INTO ems.audit (at, actor_kind, action, subject, mentions)
            VALUES (now(), 'master', 'group.add', 'late', '{}');
        SELECT 'inserted';
        DO $$ BEGIN
            WHILE NOT EXISTS (SELECT FROM ems.groups WHERE name = 'go') LOOP
                PERFORM pg_sleep(0.02);
            END LOOP;
        END $$;
        COMMIT";
    let late = site.database.psql(slow_writer).spawn();
    wait_until("the insert", || late.output().stdout.contains("inserted"));

    site.ctl("group add second").ok();
    shows("second");

    site.ctl("group add go").ok();
    shows("late");
    shows("\"go\"");
    assert_eq!(follower.output().stdout.lines().count(), 4);
}

#[test]
fn old_entries_go_and_failed_logins_push_out_only_their_own_kind() {
    let site = Site::new("audit = { retention = '30d', max_logins = 5 }");
    site.ctl("group add staff").ok();
    site.database.sql(
        "INSERT INTO ems.audit (at, actor_kind, action, subject, mentions)
         SELECT now() - interval '31d', 'master', 'user.add', '', '{}'::text[] UNION ALL
         SELECT now() - interval '29d', 'master', 'login.success', '', '{}' UNION ALL
         SELECT now() - n * interval '1s', 'master', 'login.failure', '', '{}'
         FROM generate_series(1, 3000) n",
    );

    let _server = site.server();

    let left = "SELECT action, count(*) FROM ems.audit GROUP BY 1 ORDER BY 1";
    wait_until("the sweep", || {
        site.database.sql(left) == "group.add|1\nlogin.failure|5\nlogin.success|1"
    });
}

/// The default tenant and the tenant zeta, each with a user ana in a group staff.
fn namesakes() -> Site {
    let site =
        Site::new("tenants.enabled = true\nauthorization.'Users.DeleteUser'.groups = ['staff']");
    site.ctl("tenant add zeta --secret-stdin")
        .stdin("the secret of zeta")
        .ok();

    for tenant in ["", "--tenant zeta"] {
        site.ctl(&format!("group add staff {tenant}")).ok();
        site.add_user(&format!("ana --group staff {tenant}"));
    }
    site
}

#[test]
fn a_name_means_the_user_or_group_of_the_chosen_tenant() {
    let site = namesakes();
    site.ctl("--tenant zeta user disable ana").ok();
    let id = site.ctl("--tenant zeta user show ana --json").ok().json()["_id"].take();
    let by_id = format!("--user {}", id.as_str().unwrap());

    for (filter, expected) in [
        ("--user ana", "user.add"),
        ("--user ana --tenant zeta", "user.add user.disable"),
        (&by_id, "user.add user.disable"),
        ("--group staff --action group.add", "group.add"),
    ] {
        assert_eq!(actions(&site, filter), expected, "{filter}");
    }

    site.ctl("audit --user ana")
        .exits(0, "--tenant chooses another");
}

#[test]
fn a_change_of_a_shared_rule_is_not_put_down_to_a_namesake() {
    let site = namesakes();
    site.ctl("--tenant zeta user grant ana Reports").ok();
    let zeta = site
        .database
        .sql("SELECT id FROM ems.tenants WHERE name = 'zeta'");
    let server = site.server();
    let client = server
        .with_key("Tenant-Id", &zeta)
        .with_key("Tenant-Secret", "the secret of zeta");

    client.login("ana").delete("/users/me").is(204);

    assert_eq!(actions(&site, "--user ana --action rule"), "");
    assert_eq!(
        actions(&site, "--user ana --action rule --tenant zeta"),
        "rule.set"
    );
}

#[test]
fn where_several_tenants_are_shown_each_entry_names_its_own() {
    let site = namesakes();
    site.ctl("group grant staff Reports").ok();

    let table = site.ctl("audit --action user --action rule").ok().stdout;

    let tenants: Vec<_> = table
        .lines()
        .filter_map(|line| line.split("  ").filter(|cell| !cell.is_empty()).nth(1))
        .map(str::trim)
        .collect();
    assert_eq!(tenants, ["TENANT", "default", "zeta", "(all)"]);

    let of_one_tenant = site.ctl("audit --tenant zeta").ok().stdout;
    assert!(!of_one_tenant.contains("TENANT"));
}

#[test]
fn an_unlock_is_found_under_the_users_later_name() {
    let site = Site::new("");
    site.add_user("ana");
    site.server().try_login("ana", "wrong password").is(401);
    site.ctl("user unlock ana").ok();

    site.ctl("user rename ana anna").ok();

    assert_eq!(
        actions(&site, "--user anna --action user.unlock"),
        "user.unlock"
    );
}
