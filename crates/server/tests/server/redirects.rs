use ems_testkit::{Client, Server, Site, Upstream};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::serve;

#[test]
fn a_directory_resource_finishes_a_redirected_login() {
    static EMS: Mutex<Option<Client>> = Mutex::new(None);
    let directory = Upstream::start(|exchange| {
        let login: Value = serde_json::from_str(&exchange.body()?).unwrap();
        if login["password"] != "known to the directory" {
            return exchange.reply(
                401,
                &json!({"error": "Unauthorized request", "description": "the directory says no"}),
            );
        }
        let session = EMS
            .lock()
            .as_ref()
            .unwrap()
            .master()
            .post("/_ems/sessions", json!({"username": login["username"]}));
        exchange.reply(session.status, &session.json())
    });
    let site = Site::with_ini(
        "[Server.Redirect]\nUsers.LoginUser={“Destination”: “Directory”}\n[Server.Authorization]\nUsers={}",
    );
    let server = Server::start(
        site.program("ems-server")
            .args(["--upstream", &directory.url]),
    );
    *EMS.lock() = Some(server.clone());
    site.ctl("user import -")
        .stdin("username,disabled\nana,\noff,yes")
        .ok();

    server
        .try_login("ana", "wrong")
        .refused(401, "the directory says no");
    let with_dead_token = server.with_key("Session-Token", &"0".repeat(32));
    let ana = server.session_from(with_dead_token.try_login("ANA", "known to the directory"));
    assert_eq!(ana.get("/users/me").is(200).json()["username"], "ana");
    server
        .try_login("off", "known to the directory")
        .refused(401, "no enabled user");
    assert_eq!(directory.requests(), ["POST /Directory/login"; 3]);
    let audited = site.ctl("audit --action session.create --json").ok().json();
    assert_eq!(
        [&audited[0]["actor"]["kind"], &audited[0]["subject"]],
        ["master", "ana"]
    );
    ana.post("/_ems/sessions", json!({"username": "ana"}))
        .refused(401, "MasterSecret");
    server
        .master()
        .post("/_ems/sessions", json!({"name": "ana"}))
        .refused(400, "username");
}

#[test]
fn a_redirected_request_is_under_its_destinations_rules() {
    let (site, server) = serve(
        "[redirects]\nUsers.GetUsers = 'Reports'\nGroups = { destination = 'Country' }\n[authorization]\nCountry.public = true\nUsers.GetUsers.public = true",
    );
    server.get("/users").refused(401, "Reports.Get");
    assert!(
        !server.log().contains("Users.GetUsers"),
        "it is not open to anonymous callers"
    );
    assert_eq!(server.get("/groups/staff").is(200).json(), "country test");
    site.ctl("acl check GET /users")
        .exits(3, "redirected to Reports.Get");
    site.ctl("acl matrix --resource Groups.AddGroup")
        .exits(0, "redirected to Country.Post");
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
    site.configure(
        "server.trusted_proxies = ['127.0.0.1']\nredirects.'Users.LoginUser' = 'Directry'",
    );
    site.program("ems-server")
        .arg("--check")
        .exits(0, "no resource Directry");
    site.ctl("acl lint").exits(3, "login-closed");
}
