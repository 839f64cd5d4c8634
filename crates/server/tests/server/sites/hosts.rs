//! Which requests belong to a site, and what the API's settings mean there.

use ems_testkit::{RawRequest, Server, Site, Upstream};
use serde_json::json;

use super::{on_wiki, wiki};
use crate::gateway::event_source;

struct TwoSites {
    wiki: Upstream,
    docs: Upstream,
    server: Server,
    /// Of a user who may use only Wiki.
    session: String,
    _site: Site,
}

fn two_sites() -> TwoSites {
    let wiki_upstream = Upstream::echo();
    let docs = Upstream::echo();
    let (site, server) = wiki(
        &wiki_upstream,
        &format!(
            "[sites.Docs]\nurl = 'https://docs.test'\nupstream = '{}'\n\
             [server]\ntrusted_proxies = ['127.0.0.1']",
            docs.url
        ),
    );

    TwoSites {
        wiki: wiki_upstream,
        docs,
        session: server.user("ana", &["staff"]).token,
        server,
        _site: site,
    }
}

impl TwoSites {
    fn status(&self, target: &str, headers: &[(&str, &str)]) -> u16 {
        let mut request = RawRequest::http_1_0(&format!("GET {target}"))
            .header("X-Embarcadero-Session-Token", &self.session);
        for (name, value) in headers {
            request = request.header(name, value);
        }
        request.send(&self.server.address).read_status()
    }
}

#[test]
fn every_path_of_the_host_is_the_sites() {
    let upstream = Upstream::echo();
    let (_site, server) = wiki(&upstream, "");
    let ana = on_wiki(&server.user("ana", &["staff"]));

    for path in [
        "/",
        "/users",
        "/users/me",
        "/api/v1/?a=%2F",
        "/index.html",
        "/_ems",
    ] {
        assert_eq!(ana.get(path).is(200).json()["target"], path);
    }
}

#[test]
fn only_health_readiness_and_forward_auth_are_ours_on_a_sites_host() {
    let upstream = Upstream::echo();
    let (_site, server) = wiki(
        &upstream,
        "[authorization]\n'Wiki.Read' = { public = true }",
    );
    let master = on_wiki(&server.master());

    master.get("/_ems/health").is(200);
    master.get("/_ems/ready").is(200);
    master.get("/_ems/auth").refused(403, "trusted_proxies");

    master.get("/_ems/metrics").is(404);
    master.get("/_ems/docs").is(404);
    master.post("/_ems/sessions", json!({})).is(404);
    assert!(upstream.requests().is_empty());
}

#[test]
fn access_to_one_site_gives_nothing_on_another() {
    let sites = two_sites();

    assert_eq!(sites.status("/", &[("Host", "WIKI.test.:8443")]), 200);
    assert_eq!(sites.status("/", &[("Host", "docs.test")]), 403);
    assert_eq!(sites.status("/wiki", &[("Host", "api.test")]), 404);

    assert_eq!(sites.wiki.requests(), ["GET /"]);
    assert!(sites.docs.requests().is_empty());
}

#[test]
fn no_header_or_target_leads_past_a_sites_rule() {
    let sites = two_sites();
    let hosts = ["wiki.test", "docs.test", "api.test"];

    for target in [
        "/",
        "http://wiki.test/",
        "http://docs.test/",
        "http://wiki.test@docs.test/",
    ] {
        for host in hosts {
            for forwarded in hosts {
                sites.status(target, &[("Host", host), ("X-Forwarded-Host", forwarded)]);
            }
        }
    }

    // Those with Wiki in the Host header, and in the target or with none there.
    assert_eq!(sites.wiki.requests().len(), 2 * hosts.len());
    assert!(sites.docs.requests().is_empty());
}

#[test]
fn a_target_and_a_host_header_that_differ_are_refused() {
    let sites = two_sites();

    assert_eq!(
        sites.status("http://wiki.test/", &[("Host", "docs.test")]),
        400
    );
    assert_eq!(
        sites.status("http://api.test/", &[("Host", "wiki.test")]),
        400
    );
    assert_eq!(
        sites.status("/", &[("Host", "wiki.test"), ("Host", "docs.test")]),
        400
    );
    assert_eq!(sites.status("http://wiki.test/", &[]), 200);
}

#[test]
fn keys_play_no_part() {
    let upstream = Upstream::echo();
    let (site, server) = wiki(&upstream, "");
    let ana = on_wiki(&server.user("ana", &["staff"]));
    site.configure(&format!(
        "keys = {{ application_id = 'shop', app_secret = 'app' }}\n\
         sites.Wiki = {{ url = 'https://wiki.test', upstream = '{}' }}",
        upstream.url
    ));
    server.reload();

    ana.get("/").is(200);
    ana.with_key("Master-Secret", "wrong").get("/").is(200);
    on_wiki(&server.master()).get("/").is(401);
}

#[test]
fn cors_origins_play_no_part() {
    let upstream = Upstream::echo();
    let (_site, server) = wiki(&upstream, "[server]\ncors_origins = ['*']");
    let preflight = on_wiki(&server)
        .with("Origin", "https://app.test")
        .with("Access-Control-Request-Method", "PUT");

    let reply = preflight.request("OPTIONS", "/").send().is(401);
    assert_eq!(reply.header("access-control-allow-origin"), None);
}

#[test]
fn only_the_default_tenant_is_served() {
    let upstream = Upstream::echo();
    let (site, server) = wiki(&upstream, "[tenants]\nenabled = true");
    site.ctl("acl set Wiki {\"users\":[\"*\"]}").ok();

    let login_in = |tenant: &str, command: &str| {
        let made = site
            .ctl(&format!("--json tenant {command} {tenant}"))
            .ok()
            .json();
        site.add_user(&format!("ana --tenant {tenant}"));

        let client = server
            .with_key("Tenant-Id", made["id"].as_str().unwrap())
            .with_key("Tenant-Secret", made["secret"].as_str().unwrap());
        client.login("ana")
    };

    let at_home = login_in("default", "rotate");
    let only_token = server.with_key("Session-Token", &at_home.token);
    on_wiki(&only_token).get("/").is(200);

    on_wiki(&login_in("acme", "add")).get("/").is(401);
    site.ctl("--tenant acme acl check GET https://wiki.test --user ana")
        .exits(3, "only the default tenant");
}

#[test]
fn a_stream_ends_when_its_host_name_becomes_another_sites() {
    let (upstream, publish) = event_source();
    let (site, server) = wiki(&upstream, "");
    let ana = server.user("ana", &["staff"]);

    let mut stream = RawRequest::http_1_0("GET /events")
        .header("Host", "wiki.test")
        .header("X-Embarcadero-Session-Token", &ana.token)
        .send(&server.address);
    assert_eq!(stream.read_status(), 200);
    stream.read_head();
    publish.send("data: first").unwrap();
    assert_eq!(stream.read_line(), "data: first");

    site.configure("sites.Other.url = 'https://wiki.test'\nauthorization.Other.public = true");
    server.reload();
    let _may_have_ended = publish.send("data: second");

    let mut rest = String::new();
    drop(std::io::Read::read_to_string(&mut stream.stream, &mut rest));
    assert!(!rest.contains("second"), "{rest}");
}

#[test]
fn emsctl_and_the_metrics_know_sites() {
    let upstream = Upstream::echo();
    let (site, server) = wiki(&upstream, "endpoints.Admin = '* admin/{**}'");
    let ana = on_wiki(&server.user("ana", &["staff"]));
    let ctl = |arguments: &str| site.unconfigured("emsctl").args(arguments.split(' '));

    ctl("acl set Wiki.Admin {}").ok();
    ctl("acl check POST https://wiki.test/page --user ana").exits(0, "Wiki.Write");
    ctl("acl check POST https://wiki.test/admin/x --user ana").exits(3, "denied (403)");
    ctl("acl check GET /wiki --user ana").exits(3, "that site is at https://wiki.test");
    ctl("acl check GET https://wikki.test/").exits(0, "API; did you mean \"wiki.test\"");
    ctl("acl check GET wiki.test/page").exits(3, "start with https://wiki.test");
    ctl("acl matrix --resource wiki").exits(0, "Wiki.Admin");

    let table = "caller,method,path,expect\n\
                 group:staff,GET,https://wiki.test/,allow\n\
                 group:staff,GET,https://wiki.test/admin,deny\n";
    site.write("access.csv", table);
    ctl("acl test access.csv").ok();

    site.write("rules.toml", "authorization.'Wiki.Write' = {}");
    ctl("acl apply rules.toml --dry-run").exits(0, "group staff");

    ana.get("/admin").is(403);
    let metrics = server.master().get("/_ems/metrics").text;
    assert!(metrics.contains("{endpoint=\"Wiki.Admin\",outcome=\"denied\"} 1"));
}
