//! A proxy asks `/_ems/auth` whether a request may pass.

use ems_testkit::{Client, Nginx, Reply, Server, Signal, Site, Upstream, code_block};
use serde_json::json;

use crate::{join_many_groups, serve};

const RULES: &str =
    "[authorization]\nOpen.public = true\nOrders.groups = ['sales']\n'Orders.Purge' = {}\n";
const TRUSTING: &str =
    "server.trusted_proxies = ['127.0.0.1']\nresources.Orders.endpoints.Purge = 'POST purge'\n";

/// A service behind nginx, set up as the manual says.
struct Recipe {
    nginx: Nginx,
    upstream: Upstream,
    server: Server,
    site: Site,
}

impl Recipe {
    fn start() -> Self {
        let (site, server) = serve(&format!("{TRUSTING}{RULES}"));
        let upstream = Upstream::echo();

        let config = code_block("docs/nginx-resources.md", "nginx")
            .replace("127.0.0.1:8080", &server.address)
            .replace("http://127.0.0.1:9000", &upstream.url);
        Self {
            nginx: Nginx::start(&config),
            upstream,
            server,
            site,
        }
    }
}

/// A client that sends each header that only the proxy may set.
fn forging(client: &Client) -> Client {
    let names = "X-EMS-User-Name X_EMS_User_Name X.EMS.Groups X-EMS-Gateway-Secret \
        X-HTTP-Method-Override X-Real-IP X-Original-URI X-Original-Method X-Forwarded-Uri \
        X-Forwarded-Prefix X-Forwarded-Port True-Client-IP Proxy Upgrade";

    let mut client = client.clone();
    for name in names.split_whitespace() {
        client = client.with(name, "forged");
    }
    client
}

#[test]
fn the_recipe_tells_a_service_its_caller_and_nothing_forged() {
    let recipe = Recipe::start();
    let anonymous = &recipe.nginx.client;
    let ana = anonymous.user("ana", &["sales"]);

    let seen = forging(&ana).post("/orders/7?x=1", json!([1])).is(200);
    assert!(!seen.text.contains("forged"), "{}", seen.text);
    assert!(!seen.text.contains(&ana.token), "{}", seen.text);

    let headers = &seen.json()["headers"];
    assert_eq!(headers["x-ems-user-name"], "ana");
    assert_eq!(headers["x-ems-groups"], "sales");
    assert_eq!(headers["x-ems-endpoint"], "Orders.PostItem");

    let seen = forging(anonymous).get("/open").is(200);
    assert!(!seen.text.contains("forged"));

    assert_eq!(
        recipe.upstream.requests(),
        ["POST /orders/7?x=1", "GET /open"]
    );
}

#[test]
fn the_recipe_lets_no_refused_request_reach_the_service() {
    let recipe = Recipe::start();
    let anonymous = &recipe.nginx.client;
    let ana = anonymous.user("ana", &["sales"]);
    let bob = anonymous.user("bob", &[]);
    // If nginx kept an answer, these would open the way for the others.
    ana.post("/orders/7?x=1", json!([1])).is(200);
    anonymous.get("/open").is(200);
    let admitted = recipe.upstream.requests();

    anonymous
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
        anonymous.get(confusing).is(403);
    }
    anonymous.get("/_ems/auth").is(404);

    assert_eq!(recipe.upstream.requests(), admitted);
}

#[test]
fn the_recipe_lets_nothing_pass_once_ems_is_down() {
    let recipe = Recipe::start();
    recipe.nginx.client.get("/open").is(200);

    recipe.server.process.signal(Signal::KILL);

    recipe.nginx.client.get("/open").is(500);
    assert_eq!(recipe.upstream.requests(), ["GET /open"]);
}

#[test]
fn the_recipe_keeps_the_port_and_has_room_for_many_groups() {
    let recipe = Recipe::start();
    recipe.site.ctl("group add sales").ok();
    recipe.site.add_user("ana --group sales");
    join_many_groups(&recipe.site, 400);
    let ana = recipe.nginx.client.login("ana");

    let seen = ana.get("/orders").is(200).json();

    assert_eq!(seen["headers"]["x-forwarded-host"], recipe.nginx.address);
    let groups = seen["headers"]["x-ems-groups"].as_str().unwrap();
    assert_eq!(groups.split(',').count(), 401);
}

#[test]
fn the_recipe_keeps_a_users_reply_from_shared_caches() {
    let recipe = Recipe::start();
    let ana = recipe.nginx.client.user("ana", &["sales"]);

    let private = ana.get("/orders").is(200);
    let open = recipe.nginx.client.get("/open").is(200);

    assert_eq!(private.header("cache-control"), Some("private"));
    assert_eq!(open.header("cache-control"), None);
    for reply in [private, open] {
        let vary = reply.header("vary").unwrap();
        assert!(vary.contains("X-Embarcadero-Session-Token"));
    }
}

/// Asks about a request, as a proxy does.
#[track_caller]
fn ask(client: &Client, method: &str, target: &str) -> Reply {
    client
        .with("X-Forwarded-Method", method)
        .with("X-Forwarded-Uri", target)
        .get("/_ems/auth")
}

/// A server that wants an Application-Id, and a client that sends it.
fn serve_shop() -> (Site, Server, Client) {
    let (site, server) = serve(&format!("keys.application_id = 'shop'\n{TRUSTING}{RULES}"));
    let shop = server.with_key("Application-Id", "shop");
    (site, server, shop)
}

#[test]
fn an_admission_is_204_with_every_identity_header() {
    let (_site, _server, shop) = serve_shop();

    let admitted = ask(&shop, "HEAD", "/open?/orders").is(204);

    assert_eq!(admitted.header("x-ems-auth"), Some("anonymous"));
    assert_eq!(admitted.header("x-ems-user-id"), Some(""));
    assert_eq!(admitted.header("x-ems-user-name"), Some(""));
    assert_eq!(admitted.header("x-ems-groups"), Some(""));
    assert_eq!(admitted.header("x-ems-endpoint"), Some("Open.Get"));
    assert_eq!(admitted.header("x-ems-gateway-secret"), None);
}

#[test]
fn a_refusal_is_401_or_403() {
    let (_site, server, shop) = serve_shop();

    ask(&shop, "GET", "/orders?/open").is(401);
    ask(&server, "GET", "/open").refused(403, "Application-Id");
}

#[test]
fn a_question_that_names_no_one_request_to_a_service_is_403() {
    let (_site, _server, shop) = serve_shop();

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

    let with_second_target = shop.with("X-Forwarded-Uri", "/open");
    ask(&with_second_target, "GET", "/open").refused(403, "exactly one");
    shop.get("/_ems/auth").is(403);
}

#[test]
fn only_a_trusted_proxy_may_ask() {
    for trusted in ["", "server.trusted_proxies = ['10.0.0.1']\n"] {
        let (_site, server) = serve(&format!("{trusted}authorization.Open.public = true"));
        let pretender = server.master().with("X-Forwarded-For", "10.0.0.1");

        ask(&pretender, "GET", "/open").refused(403, "trusted_proxies");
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
    let behind_proxy = ana.with("Origin", "https://behind-proxy.test");
    let direct = server.with("Origin", "https://direct.test");

    ask(&behind_proxy, "GET", "/orders").is(204);
    direct.get("/version").is(200);

    assert!(server.log().contains("direct.test"));
    assert!(!server.log().contains("behind-proxy.test"));
}

#[test]
fn a_proxy_is_told_only_the_groups_that_the_resource_lists() {
    let (_site, server) = serve(&format!(
        "resources.Orders.send_groups = ['Staff']\n{TRUSTING}{RULES}"
    ));
    let ana = server.user("ana", &["sales", "staff"]);

    let admitted = ask(&ana, "GET", "/orders").is(204);

    assert_eq!(admitted.header("x-ems-groups"), Some("staff"));
}
