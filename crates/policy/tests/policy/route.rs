use ems_policy::*;

use crate::{route, settings};

fn policy(root: &str) -> Policy {
    Policy::new(
        PolicySettings {
            root: root.into(),
            ..settings()
        },
        [],
    )
}

#[test]
fn requests_find_their_endpoints() {
    let policy = policy("");
    for (request, key) in [
        ("GET /USERS/", "Users.GetUsers"),
        ("HEAD /users/Fields", "Users.GetUserFields"),
        ("POST /users/_logout", "Users.LogoutUser"),
        ("GET /%75sers/me/groups/", "Users.GetUserGroups"),
        ("GET /groups/a%2Fb", "Groups.GetGroup"),
        ("PATCH /customers", "Customers.Patch"),
        ("POST /Customers/P%55RGE/", "Customers.Purge"),
        ("POST /customers/purge/7", "Customers.PostItem"),
        ("GET /customers/a.b/orders", "Customers.GetOrders"),
        ("GET /customers/export.csv", "Customers.Export"),
        ("GET /customers/report%2520one.pdf", "Customers.GetItem"),
        (
            "GET /customers/.well-known/S%C3%A3o%20Paulo",
            "Customers.GetItem",
        ),
    ] {
        assert_eq!(
            route(&policy, request).endpoint.key.as_str(),
            key,
            "{request}"
        );
    }
}

#[test]
fn a_path_with_two_readings_is_refused() {
    let policy = policy("");
    for path in [
        "//customers",
        "/customers//",
        "/reports/../customers",
        "/reports/%2e%2E/customers",
        "/reports/%252e%252e/customers",
        "/reports/..%20/customers",
        "/reports/%EF%BC%8E%EF%BC%8E/customers",
        "/reports/./x",
        "/reports/a%2fb",
        "/reports/a%252Fb",
        "/reports%2Fa",
        "/reports/a\\b",
        "/reports/a%5cb",
        "/reports;x=1",
        "/reports/a%3Bb",
        "/reports/a%00",
        "/reports/a%0d%0a",
        "/reports/%c0%ae",
        "/reports/%u002e",
        "/reports/100%",
        "/users/a%2Fb",
        "reports",
        "/customers/%2570urge",
        "/customers/purge.json",
        "/customers/purge%20",
        "/customers/purge.",
        "/customers/purge%3Fx/y",
        "/customers/%EF%BD%90urge",
        "/customers/%20",
    ] {
        assert!(
            matches!(policy.route("POST", path), Err(RouteError::Ambiguous(_))),
            "{path}"
        );
    }
}

#[test]
fn every_route_lives_under_the_root() {
    let policy = policy("api/V1");
    assert_eq!(
        route(&policy, "GET /API/v1/Reports/%37/").path,
        "/Reports/%37/"
    );
    assert_eq!(policy.route("GET", "/api/v1/"), Ok(Target::Root));
    for outside in ["/", "/reports", "/api", "/api/v11/reports"] {
        assert_eq!(
            policy.route("GET", outside),
            Err(RouteError::OutsideRoot),
            "{outside}"
        );
    }
}

#[test]
fn a_catch_all_takes_only_plain_names_that_are_not_rad_servers_own() {
    assert!(matches!(
        policy("").route("GET", "/stock"),
        Err(RouteError::NoResource(_))
    ));
    let policy = Policy::new(
        PolicySettings {
            catch_all: true,
            ..settings()
        },
        [],
    );
    assert_eq!(
        route(&policy, "PUT /stock-2/7").endpoint.key.as_str(),
        "stock-2.PutItem"
    );
    for path in [
        "/_ems",
        "/_Console",
        "/sysadmin",
        "/PUSH/x",
        "/a.b",
        "/stock%20",
        "/cu%C5%BFtomers",
        "/caf%C3%A9",
    ] {
        assert!(
            matches!(policy.route("GET", path), Err(RouteError::NoResource(_))),
            "{path}"
        );
    }
    assert!(matches!(
        policy.route("PATCH", "/users/me"),
        Err(RouteError::NoEndpoint(_))
    ));
}
