use serde_json::json;

use crate::serve;

#[test]
fn a_group_is_added_read_changed_and_deleted() {
    let (_site, server) = serve("");
    let (master, ana, bob) = (
        server.master(),
        server.user("ana", &[]),
        server.user("bob", &[]),
    );
    let added = master
        .post(
            "/groups/",
            json!({"name": "Sales/EU", "users": [ana.id, ana.id.to_lowercase()], "floor": 2}),
        )
        .is(201);
    assert_eq!(
        added.json(),
        json!({"groupname": "Sales/EU", "name": "Sales/EU"})
    );
    master
        .post("/groups", json!({"groupname": "SALES/eu"}))
        .refused(409, "taken");

    let path = "/groups/sales%2Feu";
    let mut group = master.get(path).is(200).json();
    assert_eq!(
        group,
        json!({"groupname": "Sales/EU", "name": "Sales/EU", "users": [ana.id], "_meta": group["_meta"], "floor": 2})
    );
    assert_eq!(
        ana.get("/users/me/groups").is(200).json(),
        json!(["Sales/EU"])
    );
    assert_eq!(
        master.get("/groups/fields").column("name"),
        ["groupname", "name", "users", "_meta", "floor"]
    );

    group["users"] = json!([bob.id]);
    assert!(master.put(path, group).is(200).json()["updated"].is_string());
    master.put(path, json!({"floor": null})).is(200);
    let listed = master.get("/groups/").is(200).json();
    assert_eq!(
        (&listed[0]["users"], listed[0].get("floor")),
        (&json!([bob.id]), None)
    );
    assert_eq!(ana.get("/users/me/groups").json(), json!([]));

    master.delete(path).is(204);
    master.get(path).refused(404, "no group");
    master.delete(path).is(404);
}

#[test]
fn one_unknown_member_changes_nothing() {
    let (_site, server) = serve("");
    let (master, ana, bob) = (
        server.master(),
        server.user("ana", &["staff"]),
        server.user("bob", &[]),
    );
    let before = master.get("/groups").json();
    for unknown in ["AAAAAAAA-0000-4000-8000-00000000000A", "bob"] {
        master
            .put(
                "/groups/staff",
                json!({"users": [bob.id, unknown], "floor": 1}),
            )
            .refused(404, unknown);
        master
            .post(
                "/groups",
                json!({"groupname": "new", "users": [ana.id, unknown]}),
            )
            .refused(404, unknown);
    }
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
    let ids = site.database.sql(
        "INSERT INTO ems.users (tenant_id, name, name_key) SELECT t.id, n, n FROM ems.tenants t, generate_series(1, 5000) n RETURNING id",
    );
    let ids: Vec<_> = ids.lines().collect();
    server
        .master()
        .post("/groups", json!({"groupname": "all", "users": ids}))
        .is(201);
    server
        .master()
        .put("/groups/all", json!({"users": ids[1000..]}))
        .is(200);
    assert_eq!(
        server.master().get("/groups/all").json()["users"]
            .as_array()
            .unwrap()
            .len(),
        4000
    );
    assert!(
        server
            .raw(
                "POST /groups",
                &format!(
                    "X-Embarcadero-Master-Secret: {}\r\nContent-Length: 9000000\r\n",
                    ems_testkit::MASTER
                )
            )
            .starts_with("HTTP/1.1 413")
    );
}
