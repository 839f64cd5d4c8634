use ems_policy::*;

use crate::{route, settings};

fn policy() -> Policy {
    Policy::new(settings(), [])
}

fn policy_with_root(root: &str) -> Policy {
    let settings = PolicySettings {
        root: root.into(),
        ..settings()
    };
    Policy::new(settings, [])
}

fn policy_with_catch_all() -> Policy {
    let settings = PolicySettings {
        catch_all: true,
        ..settings()
    };
    Policy::new(settings, [])
}

#[test]
fn requests_find_their_endpoints() {
    let policy = policy();

    for (request, key) in [
        ("GET /USERS/", "Users.GetUsers"),
        ("HEAD /users/Fields", "Users.GetUserFields"),
        ("POST /users/_logout", "Users.LogoutUser"),
        ("GET /%75sers/me/groups/", "Users.GetUserGroups"),
        ("GET /groups/a%2Fb", "Groups.GetGroup"),
        ("GET /groups/DOM%5Csales;eu", "Groups.GetGroup"),
        ("GET /groups/..%2F..", "Groups.GetGroup"),
        ("PUT /reports/12%2F05", "Reports.PutItem"),
        ("PUT /reports/milk;%20eggs", "Reports.PutItem"),
        ("PUT /reports/C%3A%5Cnotes%252F1", "Reports.PutItem"),
        ("GET /customers/7/orders/8;v=1", "Customers.GetItem"),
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
        let route = route(&policy, request);
        assert_eq!(route.endpoint.key.as_str(), key, "{request}");
    }
}

#[test]
fn a_path_with_two_readings_is_refused() {
    let policy = policy();

    for path in [
        "//customers",
        "/customers//",
        "/reports/../customers",
        "/reports/%2e%2E/customers",
        "/reports/%252e%252e/customers",
        "/reports/..%20/customers",
        "/reports/%EF%BC%8E%EF%BC%8E/customers",
        "/reports/./x",
        "/reports/..;/customers",
        "/reports/..%3Bx/customers",
        "/reports/a%2f..%2f..%2fcustomers",
        "/reports/a%252F..",
        "/reports/..\\customers",
        "/reports/a%5c..",
        "/reports/%2F",
        "/reports/;x",
        "/reports%2Fa",
        "/reports\\a",
        "/reports;x=1",
        "/reports/a%00",
        "/reports/a%0d%0a",
        "/reports/%c0%ae",
        "/reports/%u002e",
        "/reports/100%",
        "/users/..;/reports",
        "reports",
        "/customers/%2570urge",
        "/customers/purge.json",
        "/customers/purge%20",
        "/customers/purge.",
        "/customers/purge%3Fx/y",
        "/customers/%EF%BD%90urge",
        "/customers/%20",
        "/customers/purge;v=1",
        "/customers/;x/purge",
        "/customers/%2Fpurge",
        "/customers/purge%5C",
    ] {
        let routed = policy.route("POST", path);
        assert!(matches!(routed, Err(RouteError::Ambiguous(_))), "{path}");
    }
}

#[test]
fn the_path_to_forward_is_as_sent_less_the_root() {
    let policy = policy_with_root("api/V1");

    let route = route(&policy, "GET /API/v1/Reports/%37/");
    assert_eq!(route.path, "/Reports/%37/");
}

#[test]
fn the_root_itself_is_a_target() {
    let policy = policy_with_root("api/V1");

    assert_eq!(policy.route("GET", "/api/v1/"), Ok(Target::Root));
}

#[test]
fn a_path_outside_the_root_has_no_route() {
    let policy = policy_with_root("api/V1");

    for path in ["/", "/reports", "/api", "/api/v11/reports"] {
        let routed = policy.route("GET", path);
        assert_eq!(routed, Err(RouteError::OutsideRoot), "{path}");
    }
}

#[test]
fn an_undeclared_resource_is_not_found_without_a_catch_all() {
    let policy = policy();

    let routed = policy.route("GET", "/stock");
    assert!(matches!(routed, Err(RouteError::NoResource(_))));
}

#[test]
fn a_catch_all_gives_an_undeclared_resource_the_usual_endpoints() {
    let policy = policy_with_catch_all();

    let route = route(&policy, "PUT /stock-2/7");
    assert_eq!(route.endpoint.key.as_str(), "stock-2.PutItem");
}

#[test]
fn a_catch_all_takes_only_plain_names_that_are_not_rad_servers_own() {
    let policy = policy_with_catch_all();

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
        let routed = policy.route("GET", path);
        assert!(matches!(routed, Err(RouteError::NoResource(_))), "{path}");
    }
}

#[test]
fn a_catch_all_adds_no_endpoint_to_a_built_in_resource() {
    let policy = policy_with_catch_all();

    let routed = policy.route("PATCH", "/users/me");
    assert!(matches!(routed, Err(RouteError::NoEndpoint(_))));
}

#[test]
fn a_separator_that_only_some_servers_split_at_cannot_hide_an_endpoint() {
    let policy = policy();

    for path in [
        "/customers/7%2Forders",
        "/customers/7%5Corders",
        "/customers/a%5Cb\\orders",
        "/customers/a%3Bx%2Forders;y%2Fz",
        "/customers/a%252Fb%2F%256Frders",
        "/customers/7%2F8/orders",
        "/customers/7;/orders",
        "/customers/7%3B/orders",
    ] {
        let routed = policy.route("GET", path);
        assert!(matches!(routed, Err(RouteError::Ambiguous(_))), "{path}");
    }
}

#[test]
fn a_path_with_very_many_readings_is_refused() {
    let policy = policy();
    let path = format!(
        "/reports{}/a%2Fb;c%5Cd%3F%C3%A9+.f%252F%EF%BD%90.g",
        "/x".repeat(4_000)
    );

    let routed = policy.route("GET", &path);
    assert_eq!(
        routed,
        Err(RouteError::Ambiguous("too many special characters"))
    );
}
