use ems_domain::{Identity, Name};
use ems_policy::*;

use crate::{key, settings, stored, user};

const ENDPOINTS: [(&str, &str); 2] = [
    ("Admin", "* admin/{**}"),
    ("Fetch", "POST {**}/git-upload-pack"),
];

fn declared(name: &str, url: &str, endpoints: &[(&str, &str)]) -> DeclaredSite {
    let resource = DeclaredResource::new(name, endpoints.iter().copied()).unwrap();

    DeclaredSite {
        name: name.to_owned(),
        url: url.to_owned(),
        endpoints: resource.endpoints,
        refuses_signups: false,
    }
}

/// Beside the usual resources, under the most open settings.
pub(crate) fn with_sites() -> PolicySettings {
    let mut settings = PolicySettings {
        sites: vec![
            declared("Wiki", "https://wiki.example.com", &ENDPOINTS),
            declared("Plain", "https://[2001:db8::1]:8443", &[]),
        ],
        catch_all: true,
        forward_auth: true,
        ..settings()
    };
    settings.use_rad_server_defaults();
    settings
}

fn policy(rules: &str) -> Policy {
    Policy::new(with_sites(), stored(rules))
}

fn wiki(policy: &Policy) -> Site<'_> {
    policy.site_named("wiki").unwrap()
}

fn verdict(policy: &Policy, request: &str, caller: Caller<'_>) -> Verdict {
    let (method, path) = request.split_once(' ').unwrap();
    let question = policy.question(method, &format!("https://wiki.example.com{path}"));
    policy.verdict(&question, caller, None)
}

#[test]
fn a_host_name_matches_in_any_case_at_any_port_and_with_a_final_dot() {
    let policy = policy("");

    for (authority, name) in [
        ("wiki.example.com", Some("Wiki")),
        ("WIKI.Example.COM.:81", Some("Wiki")),
        ("[2001:DB8:0::1]", Some("Plain")),
        ("wiki.example.com..", None),
        ("a.wiki.example.com", None),
        ("wiki.example.com.evil.test", None),
        ("", None),
    ] {
        let found = policy.site_at(authority).map(|site| &*site.declared().name);
        assert_eq!(found, name, "{authority}");
    }
}

#[test]
fn declared_endpoints_come_first_and_then_the_method_decides() {
    let policy = policy("");

    for (methods, path, endpoint) in [
        ("GET HEAD OPTIONS PROPFIND REPORT QUERY", "/", "Wiki.Read"),
        (
            "POST PUT DELETE MKCOL M-SEARCH TRACE",
            "/users",
            "Wiki.Write",
        ),
        ("GET POST PROPFIND", "/Admin/", "Wiki.Admin"),
        ("POST", "/a/b.git/git-upload-pack", "Wiki.Fetch"),
        ("GET", "/a/b.git/git-upload-pack", "Wiki.Read"),
        ("GET", "/api/queues/%2F/a;b", "Wiki.Read"),
    ] {
        for method in methods.split(' ') {
            let route = wiki(&policy).route(method, path).unwrap();
            assert_eq!(route.endpoint.key.as_str(), endpoint, "{method} {path}");
            assert_eq!(route.path, path);
        }
    }
}

#[test]
fn a_websocket_is_a_write() {
    let policy = policy("");

    let route = wiki(&policy).route_websocket("/chat").unwrap();
    assert_eq!(route.endpoint.key.as_str(), "Wiki.Write");
}

#[test]
fn a_request_that_could_be_read_as_another_endpoints_is_refused() {
    let policy = policy("");

    for (method, path) in [
        ("GET", "/open/..;/admin"),
        ("GET", "/admin;x/users"),
        ("GET", "/admin%2Fusers"),
        ("GET", "/%2Fadmin"),
        ("GET", "//admin"),
        ("GET", "/\\host/admin"),
        ("GET", "/%2Fhost/admin"),
        ("GET", "/admin.json"),
        ("POST", "/a.git/git-receive-pack%3F/git-upload-pack"),
        ("get", "/"),
        ("CONNECT", "/"),
    ] {
        let error = wiki(&policy).route(method, path).unwrap_err();
        assert_eq!(error.status(), 400, "{method} {path}");
    }
}

#[test]
fn a_site_is_no_resource_of_the_api_even_for_a_catch_all_or_a_proxy() {
    let policy = policy(r#"Wiki={"public":true}"#);

    let no_resource = RouteError::NoResource("wiki".into());
    assert_eq!(policy.route("GET", "/wiki/x"), Err(no_resource.clone()));
    assert_eq!(policy.route_for_proxy("GET", "/wiki"), Err(no_resource));
}

#[test]
fn a_site_is_closed_without_a_rule_even_to_the_master_secret() {
    let policy = policy("");
    let ana = user("ana", &["staff"]);

    assert_eq!(
        verdict(&policy, "GET /", Caller::ANONYMOUS).status,
        Some(401)
    );
    assert_eq!(verdict(&policy, "GET /", Caller::MASTER).status, Some(401));
    assert_eq!(
        verdict(&policy, "GET /", Caller::user(&ana)).status,
        Some(403)
    );
}

#[test]
fn an_endpoint_falls_to_read_or_write_and_those_to_the_site() {
    for (rules, request, deciding) in [
        ("Wiki={}", "GET /admin", "Wiki"),
        ("Wiki={}\nWiki.Read={}", "GET /admin", "Wiki.Read"),
        ("Wiki={}\nWiki.Read={}", "PUT /admin", "Wiki"),
        ("Wiki.Read={}\nWiki.Write={}", "PUT /admin", "Wiki.Write"),
        ("Wiki.Write={}", "POST /git-upload-pack", "Wiki.Write"),
        ("Wiki.Read={}\nWiki.Admin={}", "GET /admin", "Wiki.Admin"),
    ] {
        let verdict = verdict(&policy(rules), request, Caller::ANONYMOUS);
        assert_eq!(verdict.rule_key, Some(key(deciding)), "{rules}: {request}");
    }
}

#[test]
fn an_endpoint_that_is_named_read_is_read() {
    let mut settings = with_sites();
    settings.sites[0] = declared("Wiki", "https://wiki.example.com", &[("Read", "POST find")]);
    let policy = Policy::new(settings, stored("Wiki={}\nWiki.Write={\"public\":true}"));

    let verdict = verdict(&policy, "POST /find", Caller::ANONYMOUS);
    assert_eq!(verdict.rule_key, Some(key("Wiki")));
    assert_eq!(policy.endpoints_of("Wiki").len(), 2);
}

#[test]
fn a_site_that_trusts_names_refuses_those_who_chose_theirs() {
    let mut settings = with_sites();
    settings.sites[0].refuses_signups = true;
    let policy = Policy::new(settings, stored(r#"Wiki={"public":true}"#));
    let added = user("admin", &[]);
    let signed_up = Identity {
        signed_up: true,
        ..added.clone()
    };

    assert!(verdict(&policy, "GET /", Caller::user(&added)).allowed);

    let refused = verdict(&policy, "GET /", Caller::user(&signed_up));
    assert_eq!(refused.status, Some(403));
    assert!(refused.reason.contains("trust_signup_names"));
}

#[test]
fn the_matrix_has_two_rows_where_the_sides_of_an_endpoint_differ() {
    let rows_of_admin = |rules: &str| {
        let policy = policy(rules);
        let endpoints = policy.endpoints_under(&key("Wiki.Admin"));

        let rows = policy.matrix(endpoints, &[Audience::anonymous()]);
        let summaries = rows.iter().map(|row| (row.side, row.allowed[0]));
        summaries.collect::<Vec<_>>()
    };

    assert_eq!(rows_of_admin(r#"Wiki={"public":true}"#), [(None, true)]);
    assert_eq!(
        rows_of_admin(r#"Wiki.Read={"public":true}"#),
        [(Some(Side::Read), true), (Some(Side::Write), false)]
    );
}

#[test]
fn a_change_of_the_writing_side_alone_is_reported() {
    let before = policy("");
    let after = policy(r#"Wiki.Write={"groups":["staff"]}"#);

    let changes = before.changes_to(&after, stranger_named);

    let keys: Vec<_> = changes
        .iter()
        .map(|change| change.endpoint.as_str())
        .collect();
    assert_eq!(keys, ["Wiki.Admin", "Wiki.Fetch", "Wiki.Write"]);
}

#[test]
fn a_grant_starts_from_the_rule_that_the_endpoint_fell_to() {
    let policy = policy("Wiki={\"groups\":[\"staff\"]}\nWiki.Write={\"groups\":[\"devs\"]}");
    let readers = Grantee::Group(Name::stored("readers"));
    let mut editor = Editor::new(&policy);

    editor.grant(&readers, &key("Wiki.Fetch")).unwrap();
    let after = editor.after();
    let granted = &after.rule(&key("Wiki.Fetch")).unwrap().rule;
    assert_eq!(granted.groups, ["devs", "readers"]);

    let refusal = editor.grant(&readers, &key("Wiki.Admin")).unwrap_err();
    assert_eq!(refusal, EditError::TwoCovers(key("Wiki.Admin")));
}

#[test]
fn a_rule_for_an_endpoint_that_a_site_lacks_closes_it() {
    let policy = policy("Wiki={\"public\":true}\nWiki.Get={}");

    assert!(!verdict(&policy, "GET /", Caller::ANONYMOUS).allowed);

    let advice = policy.key_advice(&key("Wiki.Get")).unwrap();
    assert!(advice.contains("[sites.Wiki] endpoints, or use Read or Write"));
}

#[test]
fn a_destination_is_routed_on_the_same_site() {
    let policy = policy("");
    let source = wiki(&policy).route("MOVE", "/a").unwrap();
    let endpoint_of = |destination| {
        let routed = policy.route_destination(&source, "MOVE", destination);
        routed.ok().map(|route| route.endpoint.key.to_string())
    };

    assert_eq!(endpoint_of("/b").unwrap(), "Wiki.Write");
    assert_eq!(
        endpoint_of("HTTP://Wiki.example.com:81/admin/b").unwrap(),
        "Wiki.Admin"
    );

    for destination in [
        "https://other.example.com/b",
        "https://wiki.example.com@other.example.com/b",
        "//other.example.com/b",
        "/b/../admin",
        "/b?/../admin",
        "/_ems/health",
        "admin",
        "",
    ] {
        assert_eq!(endpoint_of(destination), None, "{destination}");
    }
}

#[test]
fn lint_warns_of_plain_http_beyond_loopback() {
    for (url, findings) in [
        ("http://wiki.example.com", 2),
        ("http://10.0.0.1", 2),
        ("https://wiki.example.com", 0),
        ("http://wiki.localhost:8080", 0),
        ("http://[::1]", 0),
    ] {
        let settings = PolicySettings {
            sites: vec![declared("Wiki", url, &[])],
            signin_url: Some(url.replace("wiki", "id")),
            ..PolicySettings::default()
        };

        let found = Policy::new(settings, []).lint(&Existing::default());
        assert_eq!(found.len(), findings, "{url}");
    }
}

#[test]
fn a_grant_on_a_get_endpoint_does_not_give_readers_its_websocket() {
    let mut settings = with_sites();
    settings.sites[0] = declared("Wiki", "https://wiki.test", &[("Term", "GET terminal")]);
    let policy = Policy::new(settings, stored(r#"Wiki.Read={"groups":["readers"]}"#));
    let term = key("Wiki.Term");

    let rows = policy.matrix(policy.endpoints_under(&term), &[]);
    let remarks: Vec<_> = rows.iter().map(MatrixRow::side_remark).collect();
    assert_eq!(remarks, [" (reading)", " (WebSocket)"]);

    let granted = Editor::new(&policy).grant(&Grantee::Group(Name::stored("ops")), &term);
    assert_eq!(granted, Err(EditError::TwoCovers(term)));
}
