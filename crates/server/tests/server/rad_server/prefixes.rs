//! The prefixes of IIS and of the vendor's Docker image, which an emsserver.ini does not hold.

use ems_testkit::{PASSWORD, Upstream};
use serde_json::json;

use super::project;

const RULES: &str = "[Server.Authorization]\nOrders.GetItem={\"groups\":[\"sales\"]}";

#[test]
fn a_prefix_that_leads_past_a_rule_is_logged_once() {
    let site = project(&Upstream::echo(), RULES, "");
    let server = site.server();

    for path in ["/radserver/orders/7", "/RadServer/Orders/8"] {
        server.get(path).is(200);
    }

    let log = server.log();
    assert_eq!(log.matches("server.root").count(), 1, "{log}");
    assert!(log.contains(r#"server.root = "radserver""#), "{log}");
    site.ctl("acl check GET /radserver/orders/7")
        .exits(0, r#"server.root = "radserver""#);
}

#[test]
fn a_prefix_before_a_login_is_logged() {
    let site = project(&Upstream::echo(), RULES, "");
    let server = site.server();

    server.post("/radserver/users/login", json!({})).is(200);

    assert!(server.log().contains(r#"server.root = "radserver""#));
}

#[test]
fn the_dll_of_iis_is_logged_wherever_it_stands() {
    let site = project(&Upstream::echo(), RULES, "");
    let server = site.server();

    server.get("/emsserver.dll/orders/7").is(404);
    server.get("/shop/EMSServer.dll/orders/7").is(200);

    let log = server.log();
    assert!(log.contains(r#"server.root = "emsserver.dll""#), "{log}");
    assert!(log.contains(r#"root = "shop/EMSServer.dll""#), "{log}");
}

#[test]
fn a_resource_that_somebody_has_thought_of_is_no_prefix() {
    let ini = format!("{RULES}\nv1={{\"public\":true}}");
    let site = project(&Upstream::echo(), &ini, "resources.v2 = {}");
    let server = site.server();

    for path in ["/v1/users", "/v2/orders/7", "/stock/7", "/stock"] {
        server.get(path).is(200);
    }

    assert!(!server.log().contains("server.root"), "{}", server.log());
}

#[test]
fn with_the_root_set_the_rules_and_the_login_are_ours() {
    for root in ["radserver", "emsserver.dll", "shop/EMSServer.dll"] {
        let upstream = Upstream::echo();
        let site = project(&upstream, RULES, &format!("server.root = '{root}'"));
        site.ctl("group add sales").ok();
        site.add_user("ana --group sales");
        let server = site.server();

        server.get("/orders/7").is(401);
        let ana = server.session_from(server.try_login("ana", PASSWORD));
        ana.get("/orders/7").is(200);

        assert!(server.url.ends_with(root));
        assert_eq!(upstream.requests(), ["GET /orders/7"]);
        assert!(!server.log().contains("server.root"));
    }
}

const WITH_ROOT: &str = "[Server.Roots]\nResources=v1\n[Server.Authorization]\nOrders={}";

#[test]
fn a_prefix_before_the_inis_own_root_is_logged() {
    let site = project(&Upstream::echo(), WITH_ROOT, "");
    let server = site.server();
    let request = |path: &str| {
        let reply = server.raw(&format!("GET {path}"), "");
        assert!(reply.starts_with("HTTP/1.1 404"), "{reply}");
    };

    request("/other/v1/stock");
    assert!(!server.log().contains("server.root"), "{}", server.log());

    request("/radserver/v1/orders");
    request("/shop/emsserver.dll/v1/stock");

    let log = server.log();
    assert!(log.contains(r#"root = "radserver/v1""#), "{log}");
    assert!(log.contains(r#"root = "shop/emsserver.dll/v1""#), "{log}");
}

#[test]
fn a_root_that_drops_the_inis_own_draws_a_warning() {
    for (root, says) in [
        ("radserver", r#"write "radserver/v1""#),
        ("radserver/V1", "0 warning(s)"),
    ] {
        let site = project(&Upstream::echo(), WITH_ROOT, "");
        let check = site.program("ems-server").arg("--check");

        check.env("EMS_SERVER_ROOT", root).exits(0, says);
    }
}
