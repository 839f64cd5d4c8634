use ems_testkit::{Client, Nginx, Server, Signal, Upstream, code_block};
use serde_json::json;

use crate::{join_many_groups, serve};

const RULES: &str =
    "[authorization]\nOpen.public = true\nOrders.groups = ['sales']\n'Orders.Purge' = {}\n";
const TRUSTING: &str =
    "server.trusted_proxies = ['127.0.0.1']\nresources.Orders.endpoints.Purge = 'POST purge'\n";

fn documented_nginx(server: &Server, upstream: &Upstream) -> Nginx {
    let recipe = code_block("docs/protect-your-service.md", "nginx")
        .replace("127.0.0.1:8080", &server.address)
        .replace("http://127.0.0.1:9000", &upstream.url);
    Nginx::start(&recipe)
}

#[test]
fn the_documented_nginx_recipe_guards_a_service() {
    let (_site, server) = serve(&format!("{TRUSTING}{RULES}"));
    let upstream = Upstream::echo();
    let front = documented_nginx(&server, &upstream);

    let nginx = &front.client;
    let (ana, bob) = (nginx.user("ana", &["sales"]), nginx.user("bob", &[]));
    let forging = |client: &Client| {
        let names = "X-EMS-User-Name X_EMS_User_Name X.EMS.Groups X-EMS-Gateway-Secret X-HTTP-Method-Override X-Real-IP X-Original-URI \
    X-Original-Method X-Forwarded-Uri X-Forwarded-Prefix X-Forwarded-Port True-Client-IP Proxy Upgrade";
        names
            .split_whitespace()
            .fold(client.clone(), |client, name| client.with(name, "forged"))
    };
    let seen = forging(&ana).post("/orders/7?x=1", json!([1])).is(200);
    assert!(
        !seen.text.contains("forged") && !seen.text.contains(&ana.token),
        "{}",
        seen.text
    );
    let headers = &seen.json()["headers"];
    assert_eq!(
        [
            &headers["x-ems-user-name"],
            &headers["x-ems-groups"],
            &headers["x-ems-endpoint"]
        ],
        ["ana", "sales", "Orders.PostItem"]
    );
    assert!(!forging(nginx).get("/open").is(200).text.contains("forged"));

    nginx
        .with("X-Forwarded-Uri", "/open")
        .get("/orders")
        .is(401);
    bob.get("/orders").is(403);
    ana.post("/orders/purge", json!({})).is(403);
    for confusing in [
        "/open/../orders",
        "//orders",
        "/open/%2e%2e/orders",
        "/open/..;/orders",
        "/open%2F..%2Forders",
    ] {
        nginx.get(confusing).is(403);
    }
    nginx.get("/_ems/auth").is(404);
    server.process.signal(Signal::KILL);
    nginx.get("/open").is(500);
    assert_eq!(upstream.requests(), ["POST /orders/7?x=1", "GET /open"]);
}

#[test]
fn the_answer_is_204_with_every_identity_header_or_else_401_or_403() {
    let (_site, server) = serve(&format!("keys.application_id = 'shop'\n{TRUSTING}{RULES}"));
    let shop = server.with_key("Application-Id", "shop");
    let ask = |client: &Client, method: &str, target: &str| {
        client
            .with("X-Forwarded-Method", method)
            .with("X-Forwarded-Uri", target)
            .get("/_ems/auth")
    };
    let admitted = ask(&shop, "HEAD", "/open?/orders").is(204);
    let headers = [
        "x-ems-auth",
        "x-ems-user-id",
        "x-ems-user-name",
        "x-ems-groups",
        "x-ems-endpoint",
        "x-ems-gateway-secret",
    ];
    assert_eq!(
        headers.map(|name| admitted.header(name)),
        [
            Some("anonymous"),
            Some(""),
            Some(""),
            Some(""),
            Some("Open.Get"),
            None
        ]
    );
    ask(&shop, "GET", "/orders?/open").is(401);
    ask(&server, "GET", "/open").refused(403, "Application-Id");
    for target in [
        "",
        "open",
        "/",
        "*",
        "/version",
        "/users/login",
        "/_ems/health",
        "http://x/open",
        "/open#x",
        "/open x",
        "/open?a b",
        "/open/%",
        "/open, /open",
    ] {
        ask(&shop.master(), "GET", target).is(403);
    }
    for method in ["", "get", "TRACE", "GET, GET"] {
        ask(&shop, method, "/open").is(403);
    }
    ask(&shop.with("X-Forwarded-Uri", "/open"), "GET", "/open").refused(403, "exactly one");
    shop.get("/_ems/auth").is(403);
}

#[test]
fn only_a_trusted_proxy_may_ask() {
    for trusted in ["", "server.trusted_proxies = ['10.0.0.1']\n"] {
        let (_site, server) = serve(&format!("{trusted}authorization.Open.public = true"));
        let asking = server
            .master()
            .with("X-Forwarded-For", "10.0.0.1")
            .with("X-Forwarded-Method", "GET");
        asking
            .with("X-Forwarded-Uri", "/open")
            .get("/_ems/auth")
            .refused(403, "trusted_proxies");
    }
}

#[test]
fn the_recipe_keeps_the_port_and_has_room_for_many_groups() {
    let (site, server) = serve(&format!("{TRUSTING}{RULES}"));
    let upstream = Upstream::echo();
    let nginx = documented_nginx(&server, &upstream);
    site.ctl("group add sales").ok();
    site.add_user("ana --group sales");
    join_many_groups(&site, 400);

    let seen = nginx.client.login("ana").get("/orders").is(200).json();

    assert_eq!(seen["headers"]["x-forwarded-host"], nginx.address);
    assert_eq!(
        seen["headers"]["x-ems-groups"]
            .as_str()
            .unwrap()
            .split(',')
            .count(),
        401
    );
}

#[test]
fn the_recipe_keeps_a_users_reply_from_shared_caches() {
    let (_site, server) = serve(&format!("{TRUSTING}{RULES}"));
    let upstream = Upstream::echo();
    let nginx = documented_nginx(&server, &upstream);

    let private = nginx.client.user("ana", &["sales"]).get("/orders").is(200);
    let open = nginx.client.get("/open").is(200);

    assert_eq!(private.header("cache-control"), Some("private"));
    assert_eq!(open.header("cache-control"), None);
    for reply in [private, open] {
        assert!(
            reply
                .header("vary")
                .unwrap()
                .contains("X-Embarcadero-Session-Token")
        );
    }
}

#[test]
fn a_preflight_is_never_admitted_without_a_decision() {
    for trusted in ["", TRUSTING] {
        let (_site, server) = serve(&format!("server.cors_origins = ['*']\n{trusted}{RULES}"));
        let preflight = server
            .with("Origin", "https://app.test")
            .with("Access-Control-Request-Method", "GET")
            .with("X-Forwarded-Method", "GET")
            .with("X-Forwarded-Uri", "/orders");

        for path in [
            "/_ems/auth",
            "/_ems/auth/",
            "/_ems/auth/orders",
            "/_ems/auth?x",
        ] {
            let status = preflight.request("OPTIONS", path).send().status;
            assert!(status >= 400, "{path}: {status}");
        }
    }
}

#[test]
fn an_origin_is_not_logged_as_refused_since_cors_is_the_proxys_job() {
    let (_site, server) = serve(&format!("{TRUSTING}{RULES}"));
    let ana = server.user("ana", &["sales"]);
    let asking = ana
        .with("X-Forwarded-Method", "GET")
        .with("X-Forwarded-Uri", "/orders");

    asking
        .with("Origin", "https://behind-proxy.test")
        .get("/_ems/auth")
        .is(204);
    server
        .with("Origin", "https://direct.test")
        .get("/version")
        .is(200);

    assert!(server.log().contains("direct.test"));
    assert!(!server.log().contains("behind-proxy.test"));
}

#[test]
fn a_proxy_is_told_only_the_groups_that_the_resource_lists() {
    let (_site, server) = serve(&format!(
        "resources.Orders.send_groups = ['Staff']\n{TRUSTING}{RULES}"
    ));
    let ana = server.user("ana", &["sales", "staff"]);

    let asking = ana
        .with("X-Forwarded-Method", "GET")
        .with("X-Forwarded-Uri", "/orders");

    assert_eq!(
        asking.get("/_ems/auth").is(204).header("x-ems-groups"),
        Some("staff")
    );
}
