//! What an old server behind the gateway needs: its own keys, and the caller's tenant.

use ems_testkit::{Server, Site, Upstream, wait_until};
use serde_json::Value;

use super::{TENANT_ID, TENANTS_ON, add_tenant, in_tenant, project};

const NO_RULES: &str = "[Server.Keys]";
const OLD_SECRET: &str = "the old AppSecret";
const SHARED: &str = "server.upstream_headers = { X-Embarcadero-App-Secret = 'the old AppSecret' }";
const APP_SECRET: &str = "x-embarcadero-app-secret";

fn headers_at(client: &ems_testkit::Client, path: &str) -> Value {
    client.get(path).is(200).json()["headers"].take()
}

#[test]
fn a_fixed_header_replaces_every_spelling_of_the_clients() {
    let toml = "server.upstream_headers = { X-Api-Key = 'ours', Authorization = 'Basic b3Vycw==' }";
    let site = project(&Upstream::echo(), NO_RULES, toml);
    let server = site.server();
    let client = server
        .with("X-Api-Key", "theirs")
        .with("x_api.key", "theirs")
        .with("Authorization", "Basic dGhlaXJz")
        .with("Connection", "X-Api-Key");

    let headers = headers_at(&client, "/orders");

    assert_eq!(headers["x-api-key"], "ours");
    assert_eq!(headers["authorization"], "Basic b3Vycw==");
    assert!(!headers.to_string().contains("theirs"), "{headers}");
}

#[test]
fn the_shared_headers_go_only_to_the_shared_upstream() {
    let other = Upstream::echo().url;
    let toml = format!(
        "{SHARED}\n\
         resources.Adds.headers = {{ X-Own = 'own' }}\n\
         resources.Replaces.headers = {{ x-embarcadero-app-secret = 'own' }}\n\
         resources.Elsewhere = {{ upstream = '{other}', headers = {{ X-Own = 'own' }} }}\n\
         sites.Wiki = {{ url = 'http://wiki.test', upstream = '{other}/w', headers.X-Own = 'w' }}"
    );
    let ini = "[Server.Authorization]\nWiki={\"public\":true}";
    let site = project(&Upstream::echo(), ini, &toml);
    let server = site.server();
    let wiki = server.with("Host", "wiki.test");

    for (client, path, secret, own) in [
        (&*server, "/orders", Some(OLD_SECRET), None),
        (&*server, "/adds", Some(OLD_SECRET), Some("own")),
        (&*server, "/replaces", Some("own"), None),
        (&*server, "/elsewhere", None, Some("own")),
        (&wiki, "/page", None, Some("w")),
    ] {
        let headers = headers_at(client, path);

        assert_eq!(headers[APP_SECRET].as_str(), secret, "{path}");
        assert_eq!(headers["x-own"].as_str(), own, "{path}");
    }
}

#[test]
fn a_value_comes_from_a_file_however_it_was_saved_and_follows_it() {
    let toml = "[server.upstream_headers]\nX-Embarcadero-App-Secret = { file = 'old.secret' }";
    let upstream = Upstream::echo();
    let site = Site::new(toml);
    let units = "\u{feff}first\r\n".encode_utf16();
    site.write(
        "old.secret",
        units.flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    let server = Server::start(
        site.program("ems-server")
            .args(["--upstream", &upstream.url]),
    );
    let sent = || headers_at(&server.master(), "/orders")[APP_SECRET].take();
    assert_eq!(sent(), "first");

    site.write("old.secret", "second\n");

    wait_until("the new secret", || sent() == "second");
}

#[test]
fn a_variable_holds_one_header_on_each_line() {
    let site = project(&Upstream::echo(), NO_RULES, "");
    let lines = "X-One: a, b: c\nX-Two:2\n";
    let server = Server::start(
        site.program("ems-server")
            .env("EMS_SERVER_UPSTREAM_HEADERS", lines),
    );

    let headers = headers_at(&server, "/orders");

    assert_eq!(headers["x-one"], "a, b: c");
    assert_eq!(headers["x-two"], "2");
}

#[test]
fn a_value_reaches_neither_a_client_nor_the_log_nor_the_database() {
    let upstream = Upstream::start(|exchange| {
        let secret = exchange.header(APP_SECRET).unwrap_or("none").to_owned();
        exchange.send(format!(
            "HTTP/1.1 200 OK\r\n{APP_SECRET}: {secret}\r\nContent-Length: 0\r\n\r\n"
        ))
    });
    let toml = format!("{SHARED}\nlog.requests = 'all'\nresources.Echo.endpoints.Any = '* {{**}}'");
    let site = project(&upstream, NO_RULES, &toml);
    let server = site.server();

    let traced = server.request("TRACE", "/echo").send().is(200);
    assert_eq!(traced.header(APP_SECRET), Some("none"));
    assert_eq!(server.get("/echo").is(200).header(APP_SECRET), None);

    assert!(!server.stop().both().contains(OLD_SECRET));
    assert!(!site.database.dump().contains(OLD_SECRET));
}

#[test]
fn a_reply_loses_an_echo_in_any_spelling_and_keeps_its_cache_control() {
    let upstream = Upstream::start(|exchange| {
        exchange.send(
            "HTTP/1.1 200 OK\r\nX_Key: ours\r\nCache-Control: no-store\r\nContent-Length: 0\r\n\r\n",
        )
    });
    let toml = "server.upstream_headers = { X-Key = 'ours', Cache-Control = 'no-store' }";
    let site = project(&upstream, NO_RULES, toml);

    let reply = site.server().get("/orders").is(200);

    assert_eq!(reply.header("x_key"), None);
    assert_eq!(reply.header("cache-control"), Some("no-store"));
}

#[test]
fn a_faulty_header_is_refused_without_showing_its_value() {
    for (headers, says) in [
        ("{ X-EMS-Auth = 'hunter2' }", "has another use"),
        ("{ Content_Length = 'hunter2' }", "has another use"),
        ("{ Host = 'hunter2' }", "has another use"),
        ("{ Sec-WebSocket-Key = 'hunter2' }", "has another use"),
        ("{ 'X-Key: hunter2' = 'x' }", "a space, a colon"),
        ("{ 'X-Key: hunter2' = true }", "a space, a colon"),
        ("{ 'X-Key: hunter2'.file = 'missing' }", "a space, a colon"),
        ("{ X-Key = 'hunter2', x_key = 'x' }", "\"x_key\" twice"),
        (
            "{ X-Key = \"hunter2\\r\\nX-EMS-Auth: master\" }",
            "line break",
        ),
        ("{ X-Key = ' ' }", "is empty"),
        ("{ X-Key = '[!APPSECRET]' }", "placeholder"),
        ("{ X-Key = ['hunter2'] }", "neither a string nor"),
        ("{ X-Key = { path = 'hunter2' } }", "neither a string nor"),
        (
            "{ X-Key = { file = 'missing' } }",
            "missing, which cannot be used",
        ),
        ("{ X-Key = { file = 'base.toml' } }", "several lines"),
        ("'hunter2'", "must be a table"),
    ] {
        for setting in ["server.upstream_headers", "resources.Country.headers"] {
            let site = Site::new(&format!("{setting} = {headers}"));

            let printed = site.program("ems-server").arg("--check").exits(1, says);

            assert!(!printed.both().contains("hunter2"), "{printed:?}");
        }
    }
}

#[test]
fn what_does_nothing_or_too_much_draws_a_warning() {
    for (toml, says) in [
        (SHARED, "is sent to nobody"),
        ("resources.Country.headers.X-Key = 'x'", "is sent to nobody"),
        (
            "server.upstream_headers.X-Embarcadero-Master-Secret = 'x'",
            "as the master",
        ),
        (
            "tenants.enabled = true\nserver.upstream_headers.X-Embarcadero-Tenant-Id = 'x'",
            "the callers of every tenant",
        ),
        ("server.pass_tenant = true", "not checked"),
        ("resources.Country.pass_tenant = true", "not checked"),
    ] {
        let site = Site::new(toml);

        site.program("ems-server").arg("--check").exits(0, says);
    }
}

#[test]
fn a_site_passes_no_tenant_and_fixes_no_identity() {
    for (line, says) in [
        ("pass_tenant = true", "only for a resource"),
        (
            "user_header = 'Remote-User'\nheaders.Remote_User = 'admin'",
            "names the caller",
        ),
    ] {
        let site = Site::new(&format!(
            "[sites.Wiki]\nurl = 'http://wiki.test'\nupstream = 'http://127.0.0.1:1'\n{line}"
        ));

        site.program("ems-server").arg("--check").exits(1, says);
    }
}

#[test]
fn the_tenants_secret_passes_only_where_pass_tenant_says() {
    let other = Upstream::echo().url;
    let toml = format!(
        "server.pass_tenant = true\n\
         resources.Shared = {{}}\n\
         resources.Refuses.pass_tenant = false\n\
         resources.Elsewhere.upstream = '{other}'\n\
         resources.Asks = {{ upstream = '{other}', pass_tenant = true }}"
    );
    let site = project(&Upstream::echo(), TENANTS_ON, &toml);
    add_tenant(&site, "a b");
    let server = site.server();
    let client = in_tenant(&server, "a%20b").with("X_Embarcadero_Tenant_Id", "another");

    for (path, secret) in [
        ("/orders", Some("a%20b")),
        ("/shared", Some("a%20b")),
        ("/asks", Some("a%20b")),
        ("/refuses", None),
        ("/elsewhere", None),
    ] {
        let headers = headers_at(&client, path);

        assert_eq!(
            headers["x-embarcadero-tenant-secret"].as_str(),
            secret,
            "{path}"
        );
        assert_eq!(headers["x-embarcadero-tenant-id"], TENANT_ID, "{path}");
        assert!(!headers.to_string().contains("another"), "{headers}");
    }
}
