//! One resource answers in the place of another.

use std::sync::{Arc, OnceLock};

use ems_testkit::{Client, Server, Site, Upstream};
use serde_json::{Value, json};

use crate::serve;

const DIRECTORY_PASSWORD: &str = "known to the directory";

/// A server whose logins go to a directory, which checks the password and asks for a session.
fn serve_with_directory() -> (Site, Server, Upstream) {
    // Each needs the other's address, so the directory learns ours after it has started.
    let master = Arc::new(OnceLock::<Client>::new());
    let directorys_client = master.clone();
    let directory = Upstream::start(move |exchange| {
        let login: Value = serde_json::from_str(&exchange.body()?).unwrap();
        if login["password"] != DIRECTORY_PASSWORD {
            let refusal =
                json!({"error": "Unauthorized request", "description": "the directory says no"});
            return exchange.reply(401, &refusal);
        }

        let master = directorys_client.get().unwrap();
        let session = master.post("/_ems/sessions", json!({"username": login["username"]}));
        exchange.reply(session.status, &session.json())
    });

    let site = Site::with_ini(
        "[Server.Redirect]\n\
         Users.LoginUser={“Destination”: “Directory”}\n\
         [Server.Authorization]\n\
         Users={}",
    );
    let server = Server::start(
        site.program("ems-server")
            .args(["--upstream", &directory.url]),
    );
    master.get_or_init(|| server.master());

    site.ctl("user import -")
        .stdin("username,disabled\nana,\noff,yes")
        .ok();
    (site, server, directory)
}

#[test]
fn a_directory_resource_finishes_a_redirected_login() {
    let (site, server, directory) = serve_with_directory();

    server
        .try_login("ana", "wrong")
        .refused(401, "the directory says no");

    let with_dead_token = server.with_key("Session-Token", &"0".repeat(32));
    let ana = server.session_from(with_dead_token.try_login("ANA", DIRECTORY_PASSWORD));
    assert_eq!(ana.get("/users/me").is(200).json()["username"], "ana");

    server
        .try_login("off", DIRECTORY_PASSWORD)
        .refused(401, "no enabled user");
    assert_eq!(directory.requests(), ["POST /Directory/login"; 3]);

    let audited = site.ctl("audit --action session.create --json").ok().json();
    assert_eq!(audited[0]["actor"]["kind"], "master");
    assert_eq!(audited[0]["subject"], "ana");
}

#[test]
fn asking_for_a_session_needs_the_master_secret_and_a_username() {
    let (_site, server, _directory) = serve_with_directory();
    let ana = server.session_from(server.try_login("ana", DIRECTORY_PASSWORD));

    ana.post("/_ems/sessions", json!({"username": "ana"}))
        .refused(401, "MasterSecret");
    server
        .master()
        .post("/_ems/sessions", json!({"name": "ana"}))
        .refused(400, "username");
}

/// A public endpoint leads to a closed resource, and a closed resource to a public one.
const REDIRECTS: &str = "[redirects]\n\
    Users.GetUsers = 'Reports'\n\
    Groups = { destination = 'Country' }\n\
    [authorization]\n\
    Country.public = true\n\
    Users.GetUsers.public = true";

#[test]
fn a_redirected_request_is_under_its_destinations_rules() {
    let (_site, server) = serve(REDIRECTS);

    server.get("/users").refused(401, "Reports.Get");
    assert!(
        !server.log().contains("Users.GetUsers"),
        "it is not open to anonymous callers"
    );

    assert_eq!(server.get("/groups/staff").is(200).json(), "country test");
}

#[test]
fn an_encoded_slash_in_a_groups_name_does_not_follow_a_redirect() {
    let upstream = Upstream::echo();
    let (_site, server) = serve(&format!(
        "redirects.Groups = 'Customers'\n\
         resources.Customers.upstream = '{}'\n\
         resources.Customers.endpoints.GetOrders = 'GET {{id}}/orders'\n\
         authorization.'Customers.GetItem'.public = true",
        upstream.url
    ));

    server.get("/groups/7").is(200);
    server.get("/customers/7/orders").is(401);
    server
        .get("/groups/7%2Forders")
        .refused(400, "another endpoint");
    server.get("/groups/..%2Fx").refused(400, "a dot segment");

    assert_eq!(upstream.requests(), ["GET /Customers/7"]);
}

#[test]
fn emsctl_shows_where_a_request_is_redirected() {
    let (site, _server) = serve(REDIRECTS);

    site.ctl("acl check GET /users")
        .exits(3, "redirected to Reports.Get");
    site.ctl("acl matrix --resource Groups.AddGroup")
        .exits(0, "redirected to Country.Post");
}

#[test]
fn a_redirect_that_cannot_work_is_an_error() {
    let site = Site::new("");

    for (redirect, says) in [
        ("'Users.LoginUsr' = 'Country'", "Users.LoginUser"),
        ("'Users.SetPassword' = 'Country'", "no request"),
        ("'Users.LoginUser' = 'Groups'", "built-in"),
        (
            "Users = 'Country'\nCountry = 'Reports'",
            "only one redirect",
        ),
        ("Users = 7", "must name a resource"),
    ] {
        site.configure(&format!("[redirects]\n{redirect}"));
        site.program("ems-server").arg("--check").exits(1, says);
    }
}

#[test]
fn a_login_that_is_redirected_to_an_unknown_resource_is_warned_of() {
    let (site, _server) = serve(REDIRECTS);

    site.configure(
        "server.trusted_proxies = ['127.0.0.1']\nredirects.'Users.LoginUser' = 'Directry'",
    );

    site.program("ems-server")
        .arg("--check")
        .exits(0, "no resource Directry");
    site.ctl("acl lint").exits(3, "login-closed");
}
