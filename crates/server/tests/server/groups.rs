//! The Groups resource.

use ems_testkit::MASTER;
use serde_json::json;

use crate::serve;

#[test]
fn a_group_is_added_read_changed_and_deleted() {
    let (_site, server) = serve("");
    let master = server.master();
    let ana = server.user("ana", &[]);
    let bob = server.user("bob", &[]);
    let path = "/groups/sales%2Feu";

    let body = json!({"name": "Sales/EU", "users": [ana.id, ana.id.to_lowercase()], "floor": 2});
    let added = master.post("/groups/", body).is(201).json();
    assert_eq!(added, json!({"groupname": "Sales/EU", "name": "Sales/EU"}));
    master
        .post("/groups", json!({"groupname": "SALES/eu"}))
        .refused(409, "taken");

    let mut group = master.get(path).is(200).json();
    let expected = json!({
        "groupname": "Sales/EU",
        "name": "Sales/EU",
        "users": [ana.id],
        "_meta": group["_meta"],
        "floor": 2,
    });
    assert_eq!(group, expected);

    let anas_groups = ana.get("/users/me/groups").is(200).json();
    assert_eq!(anas_groups, json!(["Sales/EU"]));
    let fields = master.get("/groups/fields").column("name");
    assert_eq!(fields, ["groupname", "name", "users", "_meta", "floor"]);

    group["users"] = json!([bob.id]);
    let changed = master.put(path, group).is(200).json();
    assert!(changed["updated"].is_string());
    master.put(path, json!({"floor": null})).is(200);

    let listed = master.get("/groups/").is(200).json();
    assert_eq!(listed[0]["users"], json!([bob.id]));
    assert_eq!(listed[0].get("floor"), None);
    assert_eq!(ana.get("/users/me/groups").json(), json!([]));

    master.delete(path).is(204);
    master.get(path).refused(404, "no group");
    master.delete(path).is(404);
}

#[test]
fn one_unknown_member_changes_nothing() {
    let (_site, server) = serve("");
    let master = server.master();
    let ana = server.user("ana", &["staff"]);
    let bob = server.user("bob", &[]);
    let before = master.get("/groups").json();

    for unknown in ["AAAAAAAA-0000-4000-8000-00000000000A", "bob"] {
        let change = json!({"users": [bob.id, unknown], "floor": 1});
        master.put("/groups/staff", change).refused(404, unknown);

        let group = json!({"groupname": "new", "users": [ana.id, unknown]});
        master.post("/groups", group).refused(404, unknown);
    }

    assert_eq!(master.get("/groups").json(), before);
}

#[test]
fn a_malformed_group_changes_nothing() {
    let (_site, server) = serve("");
    let master = server.master();
    server.user("ana", &["staff"]);
    let before = master.get("/groups").json();

    master
        .put("/groups/staff", json!({"users": "ana"}))
        .refused(400, "array");
    master
        .post("/groups", json!({"users": []}))
        .refused(400, "groupname");

    assert_eq!(master.get("/groups").json(), before);
}

#[test]
fn a_group_takes_a_large_membership() {
    let (site, server) = serve("");
    let master = server.master();
    let ids = site.database.sql(
        "INSERT INTO ems.users (tenant_id, name, name_key)
         SELECT t.id, n, n FROM ems.tenants t, generate_series(1, 5000) n RETURNING id",
    );
    let ids: Vec<_> = ids.lines().collect();

    master
        .post("/groups", json!({"groupname": "all", "users": ids}))
        .is(201);
    master
        .put("/groups/all", json!({"users": ids[1000..]}))
        .is(200);

    let group = master.get("/groups/all").json();
    assert_eq!(group["users"].as_array().unwrap().len(), 4000);
}

#[test]
fn an_oversized_group_is_refused_before_its_body_is_sent() {
    let (_site, server) = serve("");
    let headers = format!("X-Embarcadero-Master-Secret: {MASTER}\r\nContent-Length: 9000000\r\n");

    let reply = server.raw("POST /groups", &headers);

    assert!(reply.starts_with("HTTP/1.1 413"));
}

#[test]
fn a_name_with_a_backslash_or_a_semicolon_can_stand_in_a_path() {
    let (_site, server) = serve("");
    let master = server.master();

    for name in ["CORP\\sales", "a;b", "..;"] {
        let created = master.post("/groups", json!({"groupname": name})).is(201);
        let path = created.header("location").unwrap();

        assert_eq!(master.get(path).is(200).json()["groupname"], name);
        master.delete(path).is(204);
    }
}
