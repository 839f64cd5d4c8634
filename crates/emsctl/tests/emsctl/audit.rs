use ems_testkit::{PASSWORD, Site, wait_until};
use serde_json::{Value, json};

fn entries(site: &Site, filter: &str) -> Vec<Value> {
    site.ctl(&format!("audit --json {filter}")).ok().json().as_array().unwrap().clone()
}

fn actions(site: &Site, filter: &str) -> String {
    entries(site, filter).iter().map(|entry| entry["action"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn every_change_is_recorded_with_its_actor_and_no_secret() {
    let site = Site::new("authorization.'Users.SignupUser'.public = true");
    let server = site.server();
    let ana = server.signup("ana");
    ana.put("/users/me", json!({"city": "Porto", "apiToken": "field secret", "pwd": "field secret", "api_key": "field secret", "password": "new password", "currentPassword": PASSWORD})).is(200);
    server.try_login("ana", "wrong password").is(401);
    server.try_login("a password typed as the name", "x").is(401);
    server.master().post("/groups", json!({"groupname": "staff", "users": [ana.id]})).is(201);
    server.master().post("/groups", json!({"groupname": "staff"})).is(409);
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
    let all = "user.signup user.update user.password login.failure login.failure group.add group.add-user rule.set login.success \
        session.logout session.revoke user.update user.disable user.delete group.delete rule.set";
    assert_eq!(actions(&site, ""), all);

    let update = &entries(&site, "--action user.update")[0];
    assert_eq!(
        (&update["actor"], &update["address"]),
        (&json!({"kind": "user", "name": "ana", "id": ana.id}), &json!("127.0.0.1"))
    );
    assert_eq!(
        update["after"],
        json!({"fields": {"city": "Porto", "apiToken": "(hidden)", "pwd": "(hidden)", "api_key": "(hidden)"}})
    );
    let grant = &entries(&site, "--group STAFF --action rule")[0];
    assert_eq!(
        (&grant["actor"]["kind"], &grant["before"], &grant["after"]),
        (&json!("emsctl"), &Value::Null, &json!({"groups": ["staff"]}))
    );
    assert_eq!(entries(&site, "--action group.add")[0]["actor"]["kind"], "master");
    assert_eq!(actions(&site, "--user anna"), "user.update user.disable user.delete");
    assert_eq!(actions(&site, "--key reports --since 1h --limit 1"), "rule.set");
    assert_eq!(actions(&site, "--until 2001-01-01"), "");
    site.ctl("audit --action user.delte").exits(2, "did you mean \"user.delete\"");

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
fn a_change_and_its_entry_stand_or_fall_together() {
    let site = Site::new("");
    site.add_user("ana");
    site.database.sql("ALTER TABLE ems.audit ADD CHECK (false) NOT VALID");
    let before = site.database.dump();
    for command in ["user delete ana --yes", "group add staff", "acl set Reports {}"] {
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
    let late = "BEGIN; INSERT INTO ems.audit (at, actor_kind, action, subject, mentions) VALUES (now(), 'master', 'group.add', 'late', '{}');
        SELECT 'inserted'; DO $$ BEGIN WHILE NOT EXISTS (SELECT FROM ems.groups WHERE name = 'go') LOOP PERFORM pg_sleep(0.02); END LOOP; END $$; COMMIT";
    let late = site.database.psql(late).spawn();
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
         SELECT now() - n * interval '1s', 'master', 'login.failure', '', '{}' FROM generate_series(1, 3000) n",
    );
    let _server = site.server();
    let left = "SELECT action, count(*) FROM ems.audit GROUP BY 1 ORDER BY 1";
    wait_until("the sweep", || site.database.sql(left) == "group.add|1\nlogin.failure|5\nlogin.success|1");
}
