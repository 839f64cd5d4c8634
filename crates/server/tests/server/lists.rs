//! The parameters of a list: `where`, `order`, `skip` and `limit`.

use ems_testkit::{Client, PASSWORD, Server, Site};
use serde_json::json;

use crate::{query, serve};

/// Four users with fields of mixed types, and then dora, who has none.
fn serve_five_users() -> (Site, Server) {
    let (site, server) = serve("");

    for (name, age, town) in [
        ("Carl", json!(9), "a_b"),
        ("ana", json!(30), "Porto"),
        ("Bob", json!("30"), "axb"),
        ("Zoë", json!(100.5), "it's"),
    ] {
        let user = json!({"username": name, "password": PASSWORD, "age": age, "home town": town});
        server.master().post("/users", user).is(201);
    }
    server.user("dora", &[]);

    (site, server)
}

/// The names of the users that these parameters select, with spaces between them.
#[track_caller]
fn names(client: &Client, parameters: &[(&str, &str)]) -> String {
    let path = format!("/users/?{}", query(parameters));
    let list = client.master().get(&path).is(200);
    list.column("username").join(" ")
}

#[test]
fn where_selects_users() {
    let (_site, server) = serve_five_users();
    let dora = server.login("dora").get("/users/me").json();

    for (condition, expected) in [
        (json!({}), "Carl ana Bob Zoë dora"),
        (json!({"username": "ZOË"}), "Zoë"),
        (json!({"username": {"$in": ["ANA", "bob", 7]}}), "ana Bob"),
        (
            json!({"username": {"$like": "%A%", "$neq": "carl"}}),
            "ana dora",
        ),
        (
            json!({"username": {"$gt": "C", "$nlike": "d%"}}),
            "Carl Zoë",
        ),
        (json!({"username": 7}), ""),
        (json!({"age": 30.0}), "ana"),
        (json!({"age": {"$gte": 10, "$lt": 1000}}), "ana Zoë"),
        (json!({"age": {"$neq": 30}}), "Carl Zoë"),
        (json!({"age": {"$lte": "9"}}), "Bob"),
        (json!({"age": {"$in": [9, "30", null]}}), "Carl Bob dora"),
        (json!({"age": {"$like": "3%"}}), "Bob"),
        (json!({"age": null}), "dora"),
        (json!({"home town": {"$like": "a_b"}}), "Carl"),
        (json!({"home town": {"$like": "%\\"}}), ""),
        (json!({"home town": "it's", "age": {"$gt": 1}}), "Zoë"),
        (json!({"x') OR 1=1 --": "' OR ''='"}), ""),
        (
            json!({"_id": dora["_id"].as_str().unwrap().to_lowercase()}),
            "dora",
        ),
        (json!({"_id": {"$in": ["nonsense"]}}), ""),
        (
            json!({"_meta.created": dora["_meta"]["created"], "username": "dora"}),
            "dora",
        ),
        (json!({"_meta.created": {"$lt": "2001-01-01"}}), ""),
        (
            json!({"_meta.creator": {"$neq": "00000000-0000-0000-0000-000000000001"}}),
            "",
        ),
        (json!({"_meta.updated": {"$like": "2%"}}), ""),
    ] {
        let found = names(&server, &[("where", &condition.to_string())]);
        assert_eq!(found, expected, "{condition}");
    }
}

#[test]
fn order_sorts_users() {
    let (_site, server) = serve_five_users();

    for (order, expected) in [
        ("username", "ana Bob Carl dora Zoë"),
        ("age", "Carl ana Zoë Bob dora"),
        ("missing,-age", "Bob Zoë ana Carl dora"),
    ] {
        assert_eq!(names(&server, &[("order", order)]), expected, "{order}");
    }
}

#[test]
fn skip_and_limit_cut_out_a_page() {
    let (_site, server) = serve_five_users();

    let middle = [("order", "username desc"), ("skip", "1"), ("limit", "2")];
    assert_eq!(names(&server, &middle), "dora Carl");

    assert_eq!(names(&server, &[("limit", "0")]), "");

    let past_the_end = [("skip", "9223372036854775807"), ("order", "age")];
    assert_eq!(names(&server, &past_the_end), "");
}

#[test]
fn a_bad_parameter_is_refused() {
    let (_site, server) = serve_five_users();
    let master = server.master();

    for bad in [
        ("where", r#"{"password":{"$like":"a%"}}"#),
        ("order", "password_hash"),
        ("where", r#"{"a":{"$x":1}}"#),
        ("limit", "-1"),
    ] {
        master.get(&format!("/users?{}", query(&[bad]))).is(400);
    }
}

#[test]
fn groups_are_selected_by_either_name_key() {
    let (_site, server) = serve("");
    server.user("ana", &["staff", "Admin"]);
    let names = |pair| {
        let path = format!("/groups?{}", query(&[pair]));
        server.master().get(&path).is(200).column("name")
    };

    assert_eq!(names(("where", r#"{"groupname":"ADMIN"}"#)), ["Admin"]);
    assert_eq!(names(("order", "name")), ["Admin", "staff"]);
}

#[test]
fn a_long_list_is_whole_and_pages_to_the_same_order() {
    let (site, server) = serve("");
    site.database.sql(
        "INSERT INTO ems.users (tenant_id, name, name_key, fields)
         SELECT t.id, n, n, jsonb_build_object('tie', n % 2)
         FROM ems.tenants t, generate_series(1, 10000) n",
    );
    let names = |parameters: &str| {
        let path = format!("/users?{parameters}");
        server.master().get(&path).is(200).column("username")
    };

    let from_the_fourth: Vec<_> = (4..=10_000).map(|number| number.to_string()).collect();
    assert_eq!(names("skip=3"), from_the_fourth);

    let page = |number: usize| names(&format!("order=-tie&limit=100&skip={}", number * 100));
    let six_pages: Vec<_> = (0..6).flat_map(page).collect();
    assert_eq!(six_pages, names("order=-tie&limit=600"));
    assert!(page(100).is_empty());
}
