use ems_testkit::{Client, PASSWORD, Server, Site, Upstream};
use serde_json::json;

use crate::{query, serve};

const ID: &str = "AAAAAAAA-0000-4000-8000-00000000000A";

fn add_tenant(site: &Site, server: &Server, name: &str) -> Client {
    let tenant = site.ctl(&format!("tenant add {name} --json")).ok().json();
    assert!(
        tenant["name"] == name
            && !site
                .database
                .dump()
                .contains(tenant["secret"].as_str().unwrap())
    );
    server
        .with_key("Tenant-Id", tenant["id"].as_str().unwrap())
        .with_key("Tenant-Secret", tenant["secret"].as_str().unwrap())
}

#[test]
fn each_request_needs_its_tenants_id_and_secret() {
    let site = Site::with_ini("[Server.Tenants]\nMultiTenantMode=1");
    let server = site.server();
    site.ctl(&format!("tenant add acme --id {ID} --secret-stdin"))
        .stdin("deployed secret\n")
        .ok();
    site.ctl(&format!("tenant add other --id {ID}"))
        .exits(1, "is taken");
    let other_secret = site.ctl("tenant add other --json").ok().json()["secret"].clone();
    let status = |id: &str, secret: &str| {
        server
            .master()
            .with_key("Tenant-Id", id)
            .with_key("Tenant-Secret", secret)
            .get("/users")
            .status
    };
    for id in [
        ID.to_owned(),
        ID.to_lowercase(),
        format!("{{{ID}}}"),
        format!("%7B{ID}%7D"),
    ] {
        assert_eq!(status(&id, "deployed secret"), 200, "{id}");
    }
    let default = "00000000-0000-0000-0000-000000000001";
    for (id, secret) in [
        ("", ""),
        (ID, ""),
        ("", "deployed secret"),
        (ID, other_secret.as_str().unwrap()),
        ("acme", "deployed secret"),
        (default, ""),
    ] {
        assert_eq!(status(id, secret), 401, "{id} {secret}");
    }
    assert_eq!(
        ["/", "/version", "/_ems/ready"].map(|path| server.get(path).status),
        [401, 401, 200]
    );

    let rotated = site.ctl("tenant rotate acme --json").ok().json()["secret"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(
        [status(ID, "deployed secret"), status(ID, &rotated)],
        [401, 200]
    );
    for (command, expected) in [("disable", 401), ("enable", 200), ("delete", 401)] {
        site.ctl(&format!("tenant {command} acme --yes")).ok();
        assert_eq!(status(ID, &rotated), expected, "{command}");
    }
    site.ctl(&format!("tenant add first --id {default} --secret-stdin"))
        .stdin("first's secret")
        .ok();
    assert_eq!(status(default, "first's secret"), 200);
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
    assert_eq!(
        site.ctl("--tenant default user list --json").ok().json(),
        json!([])
    );
}

#[test]
fn no_token_id_query_or_group_reaches_across_tenants() {
    let (site, server) = serve("tenants.enabled = true\naccess.default = 'public'");
    let (acme, zeta) = (
        add_tenant(&site, &server, "acme"),
        add_tenant(&site, &server, "zeta"),
    );
    let theirs = acme.user("acme-user", &["acme-group", "staff"]);
    acme.master()
        .put(&format!("/users/{}", theirs.id), json!({"acme-field": 1}))
        .is(200);
    acme.master()
        .put("/groups/staff", json!({"acme-field": 1}))
        .is(200);
    let ours = zeta.user("ana", &["staff"]);
    acme.user("ana", &[]);
    let acme_state = || ["/users", "/groups"].map(|list| acme.master().get(list).text);
    let before = acme_state();

    let endpoints = site.ctl("acl matrix --json").ok().json();
    let requests = endpoints
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|row| Some((row["method"].as_str()?, row["path"].as_str()?)));
    let mut walked = 0;
    for (method, template) in requests {
        let path = template
            .replace("{id}", &theirs.id)
            .replace("{name}", "acme-group")
            .replace("{*}", "7");
        let body = json!({"username": "acme-user", "password": "not theirs to set", "groupname": "new", "users": [theirs.id]});
        let body = if template.starts_with("/groups") {
            json!({"groupname": "new", "users": body["users"]})
        } else {
            body
        };
        let send = |client: &Client| client.request(method, &path).body(body.to_string()).send();
        let starts_session = ["/users/login", "/users/signup"].contains(&template);
        assert!(
            starts_session || send(&zeta.with_key("Session-Token", &theirs.token)).status == 401,
            "{method} {path}"
        );
        if !(starts_session || method == "POST" && template == "/users") {
            let reply = send(&zeta.master());
            let names_theirs = template.contains("{id}")
                || template.contains("{name}")
                || template == "/groups" && method == "POST";
            assert!(
                if names_theirs {
                    reply.status == 404
                } else {
                    !reply.text.contains("acme-") && !reply.text.contains(&theirs.id)
                },
                "{reply:?}"
            );
        }
        walked += 1;
    }
    assert!(walked >= 39);
    zeta.try_login("acme-user", PASSWORD).is(401);
    zeta.master()
        .post("/_ems/sessions", json!({"username": "acme-user"}))
        .is(401);
    zeta.master()
        .put("/groups/staff", json!({"users": [theirs.id]}))
        .is(404);
    for condition in [
        json!({"_id": theirs.id}),
        json!({"acme-field": 1}),
        json!({"username": {"$like": "acme%"}}),
    ] {
        assert_eq!(
            zeta.master()
                .get(&format!(
                    "/users?{}",
                    query(&[("where", &condition.to_string())])
                ))
                .json(),
            json!([])
        );
    }
    assert_ne!(zeta.signup("acme-user").id, theirs.id);
    site.ctl("--tenant zeta user delete")
        .args([&theirs.id, "--yes"])
        .exits(1, "no such user");
    assert!(
        !site
            .ctl("--tenant zeta audit")
            .ok()
            .stdout
            .contains("acme-group")
    );
    assert_eq!(acme_state(), before);

    // Rules are shared, and keep a name for as long as any tenant has it.
    site.ctl("--tenant acme group grant staff Reports").ok();
    site.ctl("tenant delete acme --yes").ok();
    assert_eq!(
        [&ours, &theirs].map(|user| user.get("/reports").status),
        [200, 401]
    );
    site.ctl("--tenant zeta group delete staff --yes")
        .exits(0, r#"{"public":false}"#);
}
