//! What a service is told about its caller.

use ems_testkit::{Client, MASTER, Program, Server, Site, Upstream, repository, wait_for};
use serde_json::{Value, json};

use crate::{public_gateway, serve};

#[test]
fn the_example_backend_sees_its_caller_and_cannot_be_reached_against_the_rules() {
    let backend = Program::new(repository("examples/backend.py"))
        .arg("0")
        .env("GATEWAY_SECRET", "between us")
        .spawn();
    let url = wait_for("the backend", || backend.listening_url());

    let ini = std::fs::read_to_string(repository("examples/emsserver.ini")).unwrap();
    let site = Site::with_ini(&ini);
    let server = Server::start(
        site.program("ems-server")
            .args(["--upstream", &url])
            .env("EMS_SERVER_UPSTREAM_SECRET", "between us"),
    );
    let seller = server.user("Zoë, 100%", &["sales", "a,b"]);
    let stranger = server.user("bob", &[]);

    let seen = seller.get("/orders/7?x=%2F").is(200).json();
    let expected = json!({
        "auth": "user",
        "user": "Zoë, 100%",
        "groups": ["a,b", "sales"],
        "endpoint": "Orders.GetItem",
        "path": "/orders/7?x=%2F",
    });
    assert_eq!(seen, expected);

    seller.delete("/orders/7").is(401);
    stranger.get("/ORDERS").is(401);
    server
        .with("X-EMS-Groups", "managers")
        .get("/orders")
        .is(401);
    server.get("/sysadmin").is(404);
    let requests_logged = backend.output().stderr.lines().count();
    assert_eq!(requests_logged, 1);

    Client::new(&url).get("/orders").is(403);
}

/// The headers of a client that must not reach a service, some in unusual spellings.
const WITHHELD: &str = "X-EMS-Auth X_EMS_User_Name x.ems.user.id XEMSGroups X-EMS-Endpoint \
    X~EMS~Tenant X-EMS-Gateway-Secret X-Request-Id \
    X-Forwarded-For X_Forwarded_Host X-Forwarded-Proto X-Forwarded-Prefix Forwarded X-Real-IP \
    X-HTTP-Method-Override X_HTTP_Method X-Method-Override X-Original-URL X-Rewrite-URL \
    X-Embarcadero-App-Secret X_Embarcadero_Master_Secret X-Embarcadero-Tenant-Secret \
    Keep-Alive TE Upgrade Proxy-Authorization Proxy X-Hop";

fn serve_stock(upstream: &Upstream) -> (Site, Server) {
    serve(&format!(
        "server.root = 'api'\n\
         [authorization]\n\
         Stock.public = true\n\
         [resources.Stock]\n\
         upstream = '{}/v2/'\n\
         secret = 'between us'",
        upstream.url
    ))
}

#[test]
fn a_client_cannot_forge_its_identity_its_address_or_its_method() {
    let upstream = Upstream::echo();
    let (_site, server) = serve_stock(&upstream);
    let ana = server.user("ana", &["staff"]);
    let forged: String = WITHHELD
        .split_whitespace()
        .map(|name| format!("{name}: forged\r\n"))
        .collect();
    let headers = format!(
        "{forged}\
         Connection: X-Hop, X-EMS-User-Id\r\n\
         X-Embarcadero-Session-Token: {}\r\n\
         X-Own: 1\r\n\
         X-Own: 2\r\n",
        ana.token
    );

    let reply = server.raw("GET /API/st%6Fck/?a=/../b", &headers);

    let (_, body) = reply.split_once("\r\n\r\n").unwrap();
    let mut seen: Value = serde_json::from_str(body).unwrap();
    assert_eq!(seen["target"], "/v2/st%6Fck/?a=/../b");

    let request_id = seen["headers"]["x-request-id"].take();
    assert_eq!(request_id.as_str().unwrap().len(), 32);

    let expected = json!({
        "x-own": "1|2",
        "host": upstream.url.strip_prefix("http://"),
        "x-request-id": null,
        "x-ems-auth": "user",
        "x-ems-user-id": ana.id,
        "x-ems-user-name": "ana",
        "x-ems-groups": "staff",
        "x-ems-endpoint": "Stock.Get",
        "x-ems-tenant": "00000000-0000-0000-0000-000000000001",
        "x-ems-gateway-secret": "between us",
        "x-forwarded-for": "127.0.0.1",
        "x-forwarded-proto": "http",
        "x-forwarded-host": "ems.test",
        "x-forwarded-prefix": "/api",
    });
    assert_eq!(seen["headers"], expected);
}

#[test]
fn the_master_arrives_without_the_secret_and_without_a_forged_name() {
    let upstream = Upstream::echo();
    let (_site, server) = serve_stock(&upstream);
    let forging = server.master().with("X-EMS-User-Name", "forged");

    let seen = forging.get("/stock").is(200);

    assert_eq!(seen.json()["headers"]["x-ems-auth"], "master");
    assert!(!seen.text.contains("forged"));
    assert!(!seen.text.contains(MASTER));
}

#[test]
fn only_what_trusted_proxies_report_is_believed() {
    let upstream = Upstream::echo();
    let trusted = "server.trusted_proxies = ['127.0.0.1', '10.0.0.0/8']";
    let (_site, server) = public_gateway(&upstream, trusted);

    for (sent, passed_on) in [
        (
            "6.6.6.6, 203.0.113.9, 10.1.1.1",
            "203.0.113.9, 10.1.1.1, 127.0.0.1",
        ),
        ("[2001:db8::1]:443", "2001:db8::1, 127.0.0.1"),
        ("[2001:db8::7]", "2001:db8::7, 127.0.0.1"),
        ("\"[fe80::1%eth0]:443\"", "fe80::1, 127.0.0.1"),
        (
            "203.0.113.9:50123, [::ffff:10.1.1.1]",
            "203.0.113.9, 10.1.1.1, 127.0.0.1",
        ),
        ("6.6.6.6, nonsense", "127.0.0.1"),
    ] {
        let proxy = server
            .with("X-Forwarded-For", sent)
            .with("X-Forwarded-Proto", "https");

        let seen = proxy.get("/stock").json();

        assert_eq!(seen["headers"]["x-forwarded-for"], passed_on);
        assert_eq!(seen["headers"]["x-forwarded-proto"], "https");
    }
}

#[test]
fn a_proxy_can_be_listed_in_the_form_that_a_dual_stack_log_shows() {
    let upstream = Upstream::echo();

    for (listed, passed_on) in [
        ("::ffff:127.0.0.0/104", "203.0.113.9, 127.0.0.1"),
        ("[::ffff:127.0.0.1]", "203.0.113.9, 127.0.0.1"),
        ("::ffff:10.0.0.0/104", "127.0.0.1"),
    ] {
        let trusted = format!("server.trusted_proxies = ['{listed}']");
        let (_site, server) = public_gateway(&upstream, &trusted);
        let proxy = server.with("X-Forwarded-For", "203.0.113.9");

        let seen = proxy.get("/stock").json();

        assert_eq!(seen["headers"]["x-forwarded-for"], passed_on, "{listed}");
    }
}
