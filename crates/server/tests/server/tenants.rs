//! Several tenants on one server.

use ems_testkit::{Client, Login, PASSWORD, Reply, Server, Site, Upstream};
use serde_json::json;

use crate::{serve, users_where};

const ID: &str = "AAAAAAAA-0000-4000-8000-00000000000A";
const SECRET: &str = "deployed secret";
const DEFAULT_ID: &str = "00000000-0000-0000-0000-000000000001";

fn in_tenant(client: &Client, id: &str, secret: &str) -> Client {
    client
        .with_key("Tenant-Id", id)
        .with_key("Tenant-Secret", secret)
}

fn add_tenant(site: &Site, server: &Server, name: &str) -> Client {
    let tenant = site.ctl(&format!("tenant add {name} --json")).ok().json();
    let id = tenant["id"].as_str().unwrap();
    let secret = tenant["secret"].as_str().unwrap();

    assert_eq!(tenant["name"], name);
    assert!(!site.database.dump().contains(secret));
    in_tenant(server, id, secret)
}

/// A server with the tenant acme, which has [`ID`] and [`SECRET`].
fn serve_acme() -> (Site, Server) {
    let site = Site::with_ini("[Server.Tenants]\nMultiTenantMode=1");
    let server = site.server();

    site.ctl(&format!("tenant add acme --id {ID} --secret-stdin"))
        .stdin(format!("{SECRET}\n"))
        .ok();
    (site, server)
}

/// The status of a request that only its tenant's id and secret can fail.
fn status(server: &Server, id: &str, secret: &str) -> u16 {
    in_tenant(&server.master(), id, secret).get("/users").status
}

#[test]
fn an_id_stays_with_its_tenant_and_works_in_any_spelling() {
    let (site, server) = serve_acme();

    site.ctl(&format!("tenant add other --id {ID}"))
        .exits(1, "is taken");
    site.ctl("tenant add other --json").ok();

    for id in [
        ID.to_owned(),
        ID.to_lowercase(),
        format!("{{{ID}}}"),
        format!("%7B{ID}%7D"),
    ] {
        assert_eq!(status(&server, &id, SECRET), 200, "{id}");
    }
}

#[test]
fn each_request_needs_its_tenants_id_and_secret() {
    let (site, server) = serve_acme();
    let other = site.ctl("tenant add other --json").ok().json();
    assert_eq!(status(&server, ID, SECRET), 200);

    for (id, secret) in [
        ("", ""),
        (ID, ""),
        ("", SECRET),
        (ID, other["secret"].as_str().unwrap()),
        ("acme", SECRET),
        (DEFAULT_ID, ""),
    ] {
        assert_eq!(status(&server, id, secret), 401, "{id} {secret}");
    }

    server.get("/").is(401);
    server.get("/version").is(401);
    server.get("/_ems/ready").is(200);
}

#[test]
fn what_emsctl_does_to_a_tenant_is_enforced_at_once() {
    let (site, server) = serve_acme();
    assert_eq!(status(&server, ID, SECRET), 200);

    let rotated = site.ctl("tenant rotate acme --json").ok().json();
    let new_secret = rotated["secret"].as_str().unwrap();
    assert_eq!(status(&server, ID, SECRET), 401);
    assert_eq!(status(&server, ID, new_secret), 200);

    for (command, expected) in [("disable", 401), ("enable", 200), ("delete", 401)] {
        site.ctl(&format!("tenant {command} acme --yes")).ok();
        assert_eq!(status(&server, ID, new_secret), expected, "{command}");
    }
}

#[test]
fn the_default_tenant_can_be_given_a_secret_but_cannot_be_deleted() {
    let (site, server) = serve_acme();
    assert_eq!(status(&server, DEFAULT_ID, ""), 401);

    site.ctl(&format!(
        "tenant add first --id {DEFAULT_ID} --secret-stdin"
    ))
    .stdin("first's secret")
    .ok();

    assert_eq!(status(&server, DEFAULT_ID, "first's secret"), 200);
    site.ctl("tenant delete first --yes")
        .exits(1, "default tenant");
}

#[test]
fn with_the_mode_off_the_default_tenant_is_used_whatever_is_sent() {
    let upstream = Upstream::echo();
    let (site, server) = serve(&format!(
        "tenants.default_id = '{{{ID}}}'\nserver.upstream = '{}'",
        upstream.url
    ));
    site.add_user("ana");

    let in_acme = add_tenant(&site, &server, "acme").master();

    assert_eq!(in_acme.get("/users").column("username"), ["ana"]);
    assert_eq!(in_acme.get("/stock").json()["headers"]["x-ems-tenant"], ID);
    let listed = site.ctl("--tenant default user list --json").ok();
    assert_eq!(listed.json(), json!([]));
}

/// Each has a user ana and a group staff. The names of what only acme has start with `acme-`.
struct TwoTenants {
    acme: Client,
    zeta: Client,
    acme_user: Login,
    zeta_user: Login,
    _server: Server,
    site: Site,
}

impl TwoTenants {
    fn start() -> Self {
        let (site, server) = serve("tenants.enabled = true\naccess.default = 'public'");
        let acme = add_tenant(&site, &server, "acme");
        let zeta = add_tenant(&site, &server, "zeta");

        let acme_user = acme.user("acme-user", &["acme-group", "staff"]);
        for path in [&format!("/users/{}", acme_user.id), "/groups/staff"] {
            acme.master().put(path, json!({"acme-field": 1})).is(200);
        }
        let zeta_user = zeta.user("ana", &["staff"]);
        acme.user("ana", &[]);

        Self {
            acme,
            zeta,
            acme_user,
            zeta_user,
            _server: server,
            site,
        }
    }

    fn acmes_records(&self) -> [String; 2] {
        ["/users", "/groups"].map(|list| self.acme.master().get(list).text)
    }

    fn assert_zetas_audit_is_its_own(&self) {
        let audit = self.site.ctl("--tenant zeta audit").ok();
        assert!(!audit.stdout.contains("acme-group"));
    }

    /// Calls an endpoint with acme's user and group wherever the path or the body can name one.
    fn aim_at_acme(&self, client: &Client, method: &str, template: &str) -> Reply {
        let id = &self.acme_user.id;
        let path = template
            .replace("{id}", id)
            .replace("{name}", "acme-group")
            .replace("{*}", "7");

        let mut body = json!({"groupname": "new", "users": [id]});
        if !template.starts_with("/groups") {
            body["username"] = json!("acme-user");
            body["password"] = json!("not theirs to set");
        }
        client.request(method, &path).body(body.to_string()).send()
    }

    fn assert_endpoint_stays_in_zeta(&self, method: &str, template: &str) {
        let starts_session = ["/users/login", "/users/signup"].contains(&template);
        if starts_session {
            return;
        }

        let foreign_token = self.zeta.with_key("Session-Token", &self.acme_user.token);
        let reply = self.aim_at_acme(&foreign_token, method, template);
        assert_eq!(reply.status, 401, "{reply:?}");

        // This would add a user of the same name to zeta, which is allowed.
        if method == "POST" && template == "/users" {
            return;
        }

        let reply = self.aim_at_acme(&self.zeta.master(), method, template);
        let adds_group = method == "POST" && template == "/groups";
        if template.contains("{id}") || template.contains("{name}") || adds_group {
            assert_eq!(reply.status, 404, "{reply:?}");
        } else {
            assert!(!reply.text.contains("acme-"), "{reply:?}");
            assert!(!reply.text.contains(&self.acme_user.id), "{reply:?}");
        }
    }
}

#[test]
fn no_endpoint_reaches_across_tenants() {
    let tenants = TwoTenants::start();
    let before = tenants.acmes_records();
    let matrix = tenants.site.ctl("acl matrix --json").ok().json();

    let mut walked = 0;
    for row in matrix.as_array().unwrap() {
        if let (Some(method), Some(template)) = (row["method"].as_str(), row["path"].as_str()) {
            tenants.assert_endpoint_stays_in_zeta(method, template);
            walked += 1;
        }
    }

    assert!(walked >= 39);
    tenants.assert_zetas_audit_is_its_own();
    assert_eq!(tenants.acmes_records(), before);
}

#[test]
fn no_name_id_or_query_reaches_across_tenants() {
    let tenants = TwoTenants::start();
    let TwoTenants {
        site,
        zeta,
        acme_user,
        ..
    } = &tenants;
    let master = zeta.master();
    let before = tenants.acmes_records();

    zeta.try_login("acme-user", PASSWORD).is(401);
    master
        .post("/_ems/sessions", json!({"username": "acme-user"}))
        .is(401);
    master
        .put("/groups/staff", json!({"users": [acme_user.id]}))
        .is(404);

    for condition in [
        json!({"_id": acme_user.id}),
        json!({"acme-field": 1}),
        json!({"username": {"$like": "acme%"}}),
    ] {
        assert_eq!(users_where(&master, &condition).json(), json!([]));
    }

    assert_ne!(zeta.signup("acme-user").id, acme_user.id);
    site.ctl("--tenant zeta user delete")
        .args([&acme_user.id, "--yes"])
        .exits(1, "no such user");

    tenants.assert_zetas_audit_is_its_own();
    assert_eq!(tenants.acmes_records(), before);
}

#[test]
fn a_shared_rule_keeps_a_name_for_as_long_as_any_tenant_has_it() {
    let tenants = TwoTenants::start();
    let site = &tenants.site;
    site.ctl("--tenant acme group grant staff Reports").ok();

    site.ctl("tenant delete acme --yes").ok();
    tenants.zeta_user.get("/reports").is(200);
    tenants.acme_user.get("/reports").is(401);

    site.ctl("--tenant zeta group delete staff --yes")
        .exits(0, r#"{"public":false}"#);
}
