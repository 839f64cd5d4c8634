//! No record, request or import can take what everybody else needs.

use ems_testkit::{MASTER, PASSWORD, RawConnection, RawRequest, Server, Site, wait_until};
use serde_json::{Value, json};

use crate::{OPEN_SIGNUP, serve, users_where};

/// While a transaction holds this, adding a group `g` has to wait.
const ADD_GROUP_G: &str =
    "INSERT INTO ems.groups (tenant_id, name, name_key) SELECT id, 'g', 'g' FROM ems.tenants";

fn start_as_master(server: &Server, request: &str, body: &Value) -> RawConnection {
    RawRequest::new(request)
        .header("X-Embarcadero-Master-Secret", MASTER)
        .json(body)
        .send(&server.address)
}

fn start_many(count: usize, server: &Server, request: &str, body: &Value) -> Vec<RawConnection> {
    (0..count)
        .map(|_| start_as_master(server, request, body))
        .collect()
}

fn read_statuses(requests: Vec<RawConnection>) -> Vec<u16> {
    requests
        .into_iter()
        .map(|mut request| request.read_status())
        .collect()
}

/// Whether a statement with this word in it has been waiting for a lock for so long.
fn has_waited(site: &Site, word: &str, milliseconds: u32) -> bool {
    let waiting = format!(
        "SELECT count(*) FROM pg_stat_activity
         WHERE datname = current_database() AND wait_event_type = 'Lock'
         AND query LIKE '%{word}%' AND query_start < now() - interval '{milliseconds} ms'"
    );
    site.database.sql(&waiting) != "0"
}

fn fill_with_zeros(site: &Site, table: &str, records: usize, zeros: usize) {
    site.database.sql(&format!(
        "INSERT INTO ems.{table} (tenant_id, name, name_key, fields)
         SELECT t.id, n, n, (SELECT jsonb_build_object('a', array_fill(0, ARRAY[{zeros}])))
         FROM ems.tenants t, generate_series(1, {records}) n"
    ));
}

fn assert_listed_in_little_memory(table: &str, records: usize, zeros: usize) {
    let (site, server) = serve("");
    fill_with_zeros(&site, table, records, zeros);
    let before = server.peak_memory();

    let list = server.master().get(&format!("/{table}")).is(200);

    assert_eq!(list.text.matches("_meta").count(), records);
    let growth = server.peak_memory() - before;
    assert!(growth < 40, "the server grew by {growth} MB");
}

#[test]
fn large_users_are_listed_in_little_memory() {
    assert_listed_in_little_memory("users", 500, 32_000);
}

#[test]
fn large_groups_are_listed_in_little_memory() {
    assert_listed_in_little_memory("groups", 20, 500_000);
}

#[test]
fn small_and_large_users_are_listed_whole_and_in_order() {
    let (site, server) = serve("");
    site.database.sql(
        "INSERT INTO ems.users (tenant_id, name, name_key, fields)
         SELECT t.id, n, n, jsonb_build_object('n', n,
             'a', repeat('x', CASE WHEN n BETWEEN 700 AND 760 THEN 50000 ELSE 1 END))
         FROM ems.tenants t, generate_series(1, 2000) n",
    );

    let list = server.master().get("/users?order=-n").is(200);

    let descending: Vec<_> = (1..=2000).rev().map(|n| n.to_string()).collect();
    assert_eq!(list.column("username"), descending);
}

#[test]
fn a_pattern_has_a_stated_limit() {
    let (_site, server) = serve("");
    let like = |operator: &str, length| {
        let condition = json!({"a": {operator: "é".repeat(length)}});
        users_where(&server.master(), &condition)
    };

    for operator in ["$like", "$nlike"] {
        like(operator, 1_000).is(200);
        like(operator, 1_001).refused(400, "1,000 characters");
    }
}

#[test]
fn no_time_makes_the_database_fail() {
    let (_site, server) = serve("");
    server.user("ana", &[]);
    let before = |time: &str| {
        let condition =
            json!({"_meta.created": {"$lt": time}, "_meta.updated": {"$in": [time, null]}});
        users_where(&server.master(), &condition)
    };

    for (time, found) in [
        ("2016-12-31T23:59:60.5Z", 0),
        ("2999-06-30 12:00:60.999999999", 1),
        ("9999-12-31T23:59:59.999999999Z", 1),
        ("0001-01-01T23:59:60+23:59", 0),
    ] {
        let names = before(time).is(200).column("username");
        assert_eq!(names.len(), found, "{time}");
    }
    before("9999-12-31T23:59:60.5Z").is(400);

    assert!(!server.log().contains("ERROR"), "{}", server.log());
}

#[test]
fn lists_that_are_stuck_leave_connections_for_logins() {
    for pool_size in [1, 10] {
        let (site, server) = serve(&format!("database.pool_size = {pool_size}"));
        site.add_user("ana");
        let lock = site.database.hold("LOCK ems.groups");
        let lists = start_many(12, &server, "GET /groups", &json!({}));
        wait_until("the lists", || {
            site.database.waiting_for_locks() >= pool_size.min(2)
        });

        server.login("ana");

        drop(lock);
        assert_eq!(read_statuses(lists), [200; 12]);
    }
}

#[test]
fn changes_that_wait_for_a_lock_leave_connections_for_logins() {
    let (site, server) = serve("");
    site.ctl("group add g").ok();
    site.add_user("ana");
    let lock = site.database.hold(
        "UPDATE ems.groups SET updated = now();
         INSERT INTO ems.users (tenant_id, name, name_key)
         SELECT id, n, n FROM ems.tenants, generate_series(1, 12) n",
    );

    let mut signups = Vec::new();
    for name in 1..=12 {
        let body = json!({"username": name.to_string(), "password": PASSWORD});
        signups.push(start_as_master(&server, "POST /users/signup", &body));
    }
    let changes = start_many(12, &server, "PUT /groups/g", &json!({"a": 1}));
    wait_until("the changes", || site.database.waiting_for_locks() >= 2);

    server.login("ana").post("/users/logout", json!({})).is(200);

    drop(lock);
    assert_eq!(read_statuses(signups), [201; 12]);
    assert_eq!(read_statuses(changes), [200; 12]);
}

#[test]
fn changes_that_wait_for_a_lock_hold_up_no_revocation_and_no_signup() {
    let (site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    let lock = site.database.hold(ADD_GROUP_G);
    let waiting = start_many(6, &server, "POST /groups", &json!({"name": "g"}));
    wait_until("the changes", || site.database.waiting_for_locks() >= 2);

    server
        .master()
        .delete(&format!("/users/{}", ana.id))
        .is(204);
    server.signup("bob");

    drop(lock);
    let mut statuses = read_statuses(waiting);
    statuses.sort();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409]);
}

#[test]
fn a_deletion_that_is_stuck_holds_up_no_other() {
    let (site, server) = serve("");
    let ana = server.user("ana", &[]);
    let bob = server.user("bob", &[]);
    let lock = site.database.hold(&format!(
        "SELECT FROM ems.users WHERE name = 'ana' FOR UPDATE; {ADD_GROUP_G}"
    ));

    // A deletion takes a lock that all deletions need, and these two fill the share of waiting
    // changes.
    let mut deletion = start_as_master(&server, &format!("DELETE /users/{}", ana.id), &json!({}));
    let mut creation = start_as_master(&server, "POST /groups", &json!({"name": "g"}));
    wait_until("the deletion", || has_waited(&site, "users", 120));
    wait_until("the creation", || has_waited(&site, "groups", 120));

    server
        .master()
        .delete(&format!("/users/{}", bob.id))
        .is(204);

    drop(lock);
    assert_eq!(deletion.read_status(), 204);
    assert_eq!(creation.read_status(), 201);
}

#[test]
fn a_deletion_keeps_its_place_in_the_queue_for_the_rules() {
    let (site, server) = serve("");
    let ana = server.user("ana", &[]);
    let lock_on_rules = site
        .database
        .hold("SELECT pg_advisory_xact_lock(6647155, 2)");

    let mut deletion = start_as_master(&server, &format!("DELETE /users/{}", ana.id), &json!({}));
    wait_until("a wait of several turns", || {
        has_waited(&site, "advisory", 750)
    });

    drop(lock_on_rules);
    assert_eq!(deletion.read_status(), 204);
}

#[test]
fn lists_that_are_stuck_hold_up_no_other_list() {
    let (site, server) = serve("");
    let lock = site.database.hold("LOCK ems.groups");
    let stuck = start_many(4, &server, "GET /groups", &json!({}));
    wait_until("the lists", || site.database.waiting_for_locks() >= 2);

    server.master().get("/users").is(200);

    drop(lock);
    assert_eq!(read_statuses(stuck), [200; 4]);
}

#[test]
fn signups_go_on_during_an_import_and_the_user_limit_still_holds() {
    for (most, exit_status, users) in [(3, 0, "3"), (2, 1, "1")] {
        let (site, server) = serve(&format!("access.max_users = {most}\n{OPEN_SIGNUP}"));
        // The import stalls at its second row.
        let lock = site.database.hold(
            "INSERT INTO ems.users (tenant_id, name, name_key)
             SELECT id, 'b', 'b' FROM ems.tenants",
        );
        let mut import = site.ctl("user import -").stdin("username\na\nb").spawn();
        wait_until("the import", || site.database.waiting_for_locks() == 1);

        server.signup("ana");

        drop(lock);
        assert_eq!(import.wait().code, Some(exit_status));
        assert_eq!(site.database.sql("SELECT count(*) FROM ems.users"), users);
    }
}
