//! The console over HTTP. `scripts/check-console` drives it in a browser.

use ems_testkit::{Authority, Client, PASSWORD, Reply, Server, Site, Upstream};
use serde_json::json;

use crate::query;

const LISTEN: &str = "console.listen = '127.0.0.1:0'\n";

/// A browser's cookie jar and its knowledge of the forms.
struct Browser {
    client: Client,
    set_cookie: String,
}

impl Browser {
    fn arrive(server: &Server) -> Self {
        Self::through(Client::new(&console_url(server)))
    }

    fn through(client: Client) -> Self {
        let set_cookie = client
            .get("/_console/login")
            .is(200)
            .header("set-cookie")
            .unwrap()
            .to_owned();
        Self { client, set_cookie }
    }

    fn logged_in(server: &Server, name: &str) -> Self {
        let mut browser = Self::arrive(server);
        browser.log_in(name, PASSWORD).is(303);
        browser
    }

    fn cookie(&self) -> &str {
        self.set_cookie.split(';').next().unwrap()
    }

    fn get(&self, page: &str) -> Reply {
        self.client
            .with("Cookie", self.cookie())
            .get(&format!("/_console/{page}"))
    }

    fn csrf(&self) -> String {
        between(&self.get("login").text, "name=\"csrf\" value=\"", "\"").to_owned()
    }

    fn post_as_is(&self, client: &Client, page: &str, fields: &[(&str, &str)]) -> Reply {
        client
            .with("Cookie", self.cookie())
            .request("POST", &format!("/_console/{page}"))
            .body(query(fields))
            .send()
    }

    fn post(&self, page: &str, fields: &[(&str, &str)]) -> Reply {
        self.post_as_is(
            &self.client,
            page,
            &[fields, &[("csrf", &self.csrf())]].concat(),
        )
    }

    fn log_in(&mut self, name: &str, password: &str) -> Reply {
        let reply = self.post("login", &[("username", name), ("password", password)]);
        reply
            .header("set-cookie")
            .inspect(|cookie| self.set_cookie = cookie.to_string());
        reply
    }

    fn is_in(&self) -> bool {
        self.get("users").status == 200
    }
}

fn between<'a>(text: &'a str, before: &str, after: &str) -> &'a str {
    text.split_once(before)
        .unwrap()
        .1
        .split(after)
        .next()
        .unwrap()
}

fn console_url(server: &Server) -> String {
    server.wait_for_log("Open to anonymous");
    between(&server.log(), "Console: ", "\n").to_owned()
}

/// A site where `root` may enter.
fn opened(toml: &str) -> Site {
    let site = Site::new(&format!("{LISTEN}{toml}"));
    site.ctl("group add admin").ok();
    site.add_user("root --group admin");
    site.ctl("group grant admin _Console").ok();
    site
}

#[test]
fn only_the_rule_opens_it_under_either_default_and_revoking_closes_it_at_once() {
    let site = Site::new(&format!("{LISTEN}access.default = 'public'"));
    let server = site.server();
    server.user("root", &["admin"]);
    let mut browser = Browser::arrive(&server);
    assert!(
        browser
            .get("login")
            .text
            .contains("emsctl group grant admin _Console")
    );
    browser.log_in("root", PASSWORD).is(403);
    assert!(!browser.is_in());
    browser.client.master().get("/_console/users").is(303);
    for rule in [
        r#"{"public":true}"#,
        r#"{"users":["*"]}"#,
        r#"{"groups":["*"]}"#,
    ] {
        site.ctl(&format!("acl set _Console {rule}"))
            .exits(1, "_Console");
    }
    server.get("/_console/login").is(404);

    site.ctl("group grant admin _Console").ok();
    for taking_away in [
        "group remove-user admin root",
        "group revoke admin _Console",
        "session revoke --user root",
        "user disable root",
    ] {
        let browser = Browser::logged_in(&server, "root");
        assert!(browser.is_in());
        site.ctl(taking_away).ok();
        assert!(!browser.is_in(), "{taking_away}");
        browser.post("groups", &[("name", "late")]).is(303);
        site.ctl("group add-user admin root").ok();
        site.ctl("group grant admin _Console").ok();
    }
    site.ctl("group show late").exits(1, "late");
}

#[test]
fn it_refuses_to_lock_its_own_visitor_out() {
    let site = opened("");
    let server = site.server();
    let (browser, own_page) = (
        Browser::logged_in(&server, "root"),
        format!("user?id={}", server.login("root").id),
    );
    for (page, action, subject) in [
        (&*own_page, "disable", ""),
        (&own_page, "delete", ""),
        (&own_page, "leave", "admin"),
        ("group?name=admin", "remove", "root"),
        ("group?name=admin", "delete", ""),
        ("cell?key=_Console&group=admin", "revoke", "_Console"),
    ] {
        assert!(
            browser
                .post(page, &[("do", action), ("subject", subject)])
                .is(400)
                .text
                .contains("lock you out")
        );
    }
    site.ctl("user grant root _Console").ok();
    browser
        .post("group?name=admin", &[("do", "delete")])
        .is(303);
    assert!(browser.is_in());
}

#[test]
fn its_logins_are_throttled_together_with_those_of_the_api() {
    let site = opened("throttle.per_name_and_address = 2");
    let server = site.server();
    let mut browser = Browser::arrive(&server);
    browser.log_in("root", "a guess").is(401);
    server.try_login("root", "a guess").is(401);
    assert!(
        browser
            .log_in("root", PASSWORD)
            .is(429)
            .header("retry-after")
            .is_some()
    );
}

#[test]
fn the_cookie_is_no_credential_for_the_api_and_never_goes_upstream() {
    let upstream = Upstream::echo();
    let site = opened(&format!(
        "access.default = 'public'\nserver.upstream = '{}'",
        upstream.url
    ));
    let server = site.server();
    let mut browser = Browser::arrive(&server);
    let before_login = browser.cookie().to_owned();
    browser.log_in("root", PASSWORD).is(303);
    assert_ne!(browser.cookie(), before_login);
    assert!(
        browser
            .set_cookie
            .ends_with("; Path=/_console/; HttpOnly; SameSite=Strict")
    );

    let with_cookie = server.with("Cookie", &format!("a=1; {}; b=2", browser.cookie()));
    with_cookie.get("/users/me").is(401);
    assert_eq!(
        with_cookie.get("/orders").is(200).json()["headers"]["cookie"],
        "a=1; b=2"
    );
    server
        .with_key("Session-Token", between(browser.cookie(), "=", ";"))
        .get("/users/me")
        .is(401);
    let of_api = Browser {
        set_cookie: format!("ems_console={}", server.login("root").token),
        client: browser.client.clone(),
    };
    assert!(!of_api.is_in());

    browser.post("logout", &[]).is(303);
    assert!(!browser.is_in());
}

#[test]
fn the_cookie_is_secure_under_tls() {
    let (site, authority) = (
        opened("server.tls_cert = 'cert.pem'\nserver.tls_key = 'key.pem'"),
        Authority::generate(),
    );
    let (cert, key) = authority.issue("127.0.0.1");
    site.write("cert.pem", cert);
    site.write("key.pem", key);
    let server = site.server();
    let mut browser = Browser::through(authority.client(&console_url(&server)));
    browser.log_in("root", PASSWORD).is(303);
    assert!(browser.set_cookie.ends_with("; Secure") && browser.is_in());
}

#[test]
fn a_form_needs_its_own_sessions_token_and_our_origin() {
    let site = opened("");
    let server = site.server();
    let (browser, other) = (
        Browser::logged_in(&server, "root"),
        Browser::logged_in(&server, "root"),
    );
    let (own, foreign, plain) = (browser.csrf(), other.csrf(), &browser.client);
    for (client, csrf) in [
        (plain, ""),
        (plain, &*foreign),
        (&plain.with("Sec-Fetch-Site", "same-site"), &*own),
        (&plain.with("Origin", &server.url), &*own),
    ] {
        browser
            .post_as_is(client, "groups", &[("name", "forged"), ("csrf", csrf)])
            .is(403);
    }
    browser
        .get(&format!("groups?name=forged&do=add&csrf={own}"))
        .is(200);
    site.ctl("group show forged").exits(1, "forged");
    browser
        .post_as_is(
            &plain.with("Origin", &plain.url),
            "groups",
            &[("name", "real"), ("csrf", &own)],
        )
        .is(303);
    site.ctl("group show real").ok();
}

#[test]
fn changes_hold_on_another_server_at_once_and_are_audited() {
    let site = opened("authorization.Country.groups = ['admin']");
    let (server, other) = (site.server(), site.server());
    let browser = Browser::logged_in(&server, "root");
    browser.post("groups", &[("name", "staff")]).is(303);
    assert!(
        browser
            .post("users", &[("name", "ana"), ("password", "short")])
            .is(400)
            .text
            .contains("value=\"ana\"")
    );
    browser
        .post("users", &[("name", "ana"), ("password", PASSWORD)])
        .is(303);
    let ana = other.login("ana");
    let (her_page, cell) = (
        format!("user?id={}", ana.id),
        "cell?key=Reports&group=staff",
    );
    browser
        .post("group?name=staff", &[("do", "add"), ("user", "ana")])
        .is(303);
    for (action, status) in [("grant", 200), ("revoke", 403)] {
        browser
            .post(cell, &[("do", action), ("subject", "Reports")])
            .is(303);
        ana.get("/reports").is(status);
    }
    let from_file = "cell?key=Country&group=staff";
    let page = browser.get(from_file).is(200).text;
    assert!(
        page.contains("read-only") && !page.contains("value=\"grant\""),
        "{page}"
    );
    assert!(
        browser
            .post(from_file, &[("do", "grant"), ("subject", "Country")])
            .status
            >= 400
    );
    ana.get("/country").is(403);

    // A field that someone else set since the page was shown survives the save.
    other
        .master()
        .put(&format!("/users/{}", ana.id), json!({"age": 34}))
        .is(200);
    let edit = [
        ("do", "save"),
        ("shown_name", "ana"),
        ("name", "ana"),
        ("shown_fields", "{}"),
        ("fields", r#"{"city": "Porto"}"#),
    ];
    browser.post(&her_page, &edit).is(303);
    let record = ana.get("/users/me").json();
    assert_eq!(
        [&record["age"], &record["city"]],
        [&json!(34), &json!("Porto")]
    );

    browser
        .post(
            &her_page,
            &[("do", "password"), ("password", "another password")],
        )
        .is(303);
    ana.get("/users/me").is(401);
    for (action, status) in [("disable", 401), ("enable", 201), ("delete", 401)] {
        browser.post(&her_page, &[("do", action)]).is(303);
        other.try_login("ana", "another password").is(status);
    }
    let deletion = site.ctl("audit --action user.delete --json").ok().json();
    assert_eq!(
        [&deletion[0]["actor"]["name"], &deletion[0]["subject"]],
        ["root", "ana"]
    );
}

#[test]
fn users_text_stays_text_on_every_page() {
    const TAG: &str = "\"'><img src=x onerror=alert(1)>";
    let site = opened("");
    let server = site.server();
    let added = server.master().post(
        "/users",
        json!({"username": TAG, "password": PASSWORD, TAG: format!("</textarea>{TAG}")}),
    );
    let id = added.is(201).json()["_id"].as_str().unwrap().to_owned();
    server
        .master()
        .post("/groups", json!({"groupname": TAG, "users": [id]}))
        .is(201);
    site.program("emsctl")
        .args(["group", "grant", TAG, "Reports"])
        .ok();
    let browser = Browser::logged_in(&server, "root");
    let everywhere = query(&["q", "name", "group", "as", "path"].map(|parameter| (parameter, TAG)));
    for page in [
        "users", "user", "groups", "group", "access", "cell", "audit",
    ] {
        let reply = browser
            .get(&format!("{page}?id={id}&key=Reports&{everywhere}"))
            .is(200);
        assert!(
            reply.text.contains("&lt;img src=x") && !reply.text.contains("<img src=x"),
            "{page}: {}",
            reply.text
        );
        assert!(
            reply
                .header("content-security-policy")
                .unwrap()
                .starts_with("default-src 'none'")
        );
    }
}

#[test]
fn paging_shows_each_user_once() {
    let site = opened("");
    let names: Vec<_> = (0..120)
        .map(|number| format!("{}{number:03}", ["u", "U"][number % 2]))
        .collect();
    site.ctl("user import -")
        .stdin(format!("username\n{}", names.join("\n")))
        .ok();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let (mut shown, mut next) = (Vec::new(), Some("users?q=u".to_owned()));
    while let Some(page) = next {
        let text = browser.get(&page).is(200).text;
        shown.extend(
            text.split("user?id=")
                .skip(1)
                .map(|row| between(row, "<bdi>", "<").to_owned()),
        );
        next = text.split_once("\" rel=\"next\"").map(|(head, _)| {
            head.rsplit("/_console/")
                .next()
                .unwrap()
                .replace("&amp;", "&")
        });
    }
    assert_eq!(shown, names);
}

#[test]
fn only_users_of_the_default_tenant_enter() {
    let site = opened("tenants.enabled = true");
    site.ctl("tenant add acme").ok();
    site.ctl("--tenant acme group add admin").ok();
    site.add_user("guest --tenant acme --group admin");
    let server = site.server();
    Browser::arrive(&server).log_in("guest", PASSWORD).is(401);
    assert!(
        !Browser::logged_in(&server, "root")
            .get("users")
            .is(200)
            .text
            .contains("guest")
    );
}

#[test]
fn the_trail_shows_no_other_tenants_entries() {
    let site = opened("tenants.enabled = true");
    site.ctl("tenant add zeta").ok();
    site.add_user("ana");
    site.add_user("ana --tenant zeta");
    site.ctl("--tenant zeta user rename ana zetas-own").ok();
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let hers = browser.get("audit?user=ana").is(200).text;

    assert_eq!(
        between(&hers, "<table", "</table>")
            .matches("user.add")
            .count(),
        1
    );
    assert!(!browser.get("audit").text.contains("zetas-own"));
}
