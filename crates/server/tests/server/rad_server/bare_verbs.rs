//! Rules that are named after a Delphi method whose path is longer than the resource.

use ems_testkit::{Site, Upstream};
use serde_json::{Value, json};

use super::project;

const RULE: &str = "[Server.Authorization]\nv1.Delete={\"groups\":[\"admin\"]}\n";
const WARNING: &str = "v1.Delete guards only \"DELETE /v1\"";

fn check(site: &Site) -> String {
    site.program("ems-server").arg("--check").run().both()
}

/// The two lines that the warning offers.
fn offered_lines(printed: &str) -> [String; 2] {
    let (_, warning) = printed.split_once("Fix: ").unwrap();
    let parts: Vec<_> = warning.split('`').collect();
    [parts[1].to_owned(), parts[3].to_owned()]
}

#[test]
fn a_looser_twin_is_reported_by_check_at_start_and_by_lint() {
    let site = project(&Upstream::echo(), RULE, "");

    let checked = site.program("ems-server").arg("--check").exits(0, WARNING);
    assert!(checked.stderr.contains("emsserver.ini:2"), "{checked:?}");

    assert_eq!(site.server().log().matches(WARNING).count(), 1);

    let findings = site.ctl("acl lint --json").run().json();
    let mut findings = findings.as_array().unwrap().iter();
    let found = findings.find(|finding| finding["code"] == "bare-verb");
    assert_eq!(found.unwrap()["key"], "v1.Delete");
}

#[test]
fn either_line_of_the_warning_settles_it() {
    let upstream = Upstream::echo();
    let [rule, declaration] = offered_lines(&check(&project(&upstream, RULE, "")));

    for (ini, toml, status) in [(&*rule, "", 401), ("", &*declaration, 200)] {
        let site = project(&upstream, &format!("{RULE}{ini}"), toml);

        assert!(check(&site).contains("0 warning(s)"), "{ini}{toml}");
        site.server().delete("/v1/patients/").is(status);
    }
}

#[test]
fn the_lines_for_a_toml_file_are_toml() {
    let toml = "server.upstream = 'http://127.0.0.1:1'\n\
        [authorization]\nv1 = { users = ['*'] }\n'v1.Delete' = { groups = ['admin'] }\n";
    let site = Site::new(toml);

    let [rule, declaration] = offered_lines(&check(&site));

    assert_eq!(rule, r#""v1.DeleteItem" = { groups = ["admin"] }"#);
    for settled in [format!("{toml}{rule}"), format!("{declaration}\n{toml}")] {
        site.configure(&settled);
        assert!(check(&site).contains("0 warning(s)"), "{settled}");
    }
}

#[test]
fn no_line_from_check_opens_what_a_stored_rule_guards() {
    let upstream = Upstream::echo();
    let [rule, declaration] = offered_lines(&check(&project(&upstream, RULE, "")));

    for (ini, toml) in [(&*rule, ""), ("", &*declaration)] {
        let site = project(&upstream, &format!("{RULE}{ini}"), toml);
        site.ctl(r#"acl set v1 {"users":["*"]}"#).ok();

        site.server().delete("/v1/patients/").is(401);
    }
}

#[test]
fn the_start_and_a_reload_go_by_the_stored_rules_too() {
    let site = project(&Upstream::echo(), RULE, "access.default = 'closed'");
    site.ctl(r#"acl set v1 {"users":["*"]}"#).ok();

    let server = site.server();
    assert!(server.log().contains(WARNING));
    site.ctl("reload").exits(0, WARNING);

    site.ctl("acl set v1.DeleteItem {}").ok();
    assert!(!site.ctl("reload").ok().both().contains(WARNING));
}

#[test]
fn lint_finds_an_open_rule_that_also_covers_other_methods() {
    let upstream = Upstream::echo();
    let ini = "[Server.Authorization]\nOrders={\"users\":[\"*\"]}\n\
        Orders.GetItem={\"public\":true}\nOrders.Post={\"public\":true}";
    let own_paths = "GetItem = 'GET {id}', Post = 'POST enquiry'";
    let declared = |endpoints: &str| {
        let toml = format!("resources.Orders.endpoints = {{ {endpoints} }}");
        project(&upstream, ini, &toml)
    };
    let wide = |site: &Site| {
        let findings = site.ctl("acl lint --json").run().json();
        let findings = findings.as_array().unwrap().iter();
        let found = findings.filter(|finding| finding["code"] == "wide-endpoint");
        Value::from_iter(found.map(|finding| finding["key"].clone()))
    };

    assert_eq!(
        wide(&project(&upstream, ini, "")),
        json!(["Orders.GetItem"])
    );
    assert_eq!(
        wide(&declared(own_paths)),
        json!(["Orders.GetItem", "Orders.Post"])
    );

    let site = declared(&format!("{own_paths}, Others = '* {{**}}'"));
    assert_eq!(wide(&site), json!([]));
    let server = site.server();
    server.get("/orders/7").is(200);
    server.post("/orders/enquiry", json!({})).is(200);
    server.get("/orders/7/invoices").is(401);
    server.post("/orders", json!({})).is(401);
}

#[test]
fn a_stored_rule_is_reported_at_start_with_a_command() {
    let site = project(&Upstream::echo(), "[Server.Keys]", "");
    site.ctl("group add admin").ok();
    site.ctl(r#"acl set v1.Delete {"groups":["admin"]}"#).ok();

    let log = site.server().log();

    assert_eq!(log.matches(WARNING).count(), 1);
    assert!(log.contains(r#"emsctl acl set v1.DeleteItem '{"groups":["admin"]}'"#));
}

#[test]
fn a_twin_that_admits_nobody_more_draws_no_warning() {
    let upstream = Upstream::echo();

    for (more_rules, toml) in [
        ("v1={\"groups\":[\"Admin\"]}", ""),
        ("v1={\"public\":false}", ""),
        ("", "access.default = 'closed'"),
    ] {
        let site = project(&upstream, &format!("{RULE}{more_rules}"), toml);

        assert!(check(&site).contains("0 warning(s)"), "{more_rules}{toml}");
    }
}

#[test]
fn a_declaration_settles_an_ini_rule_only_if_it_names_the_endpoint() {
    let upstream = Upstream::echo();

    let other = "resources.v1.endpoints = { Purge = 'POST purge' }";
    assert!(check(&project(&upstream, RULE, other)).contains(WARNING));

    let named = "resources.v1.endpoints = { Delete = 'DELETE patients' }";
    let site = project(&upstream, RULE, named);
    assert!(check(&site).contains("0 warning(s)"));
    site.server().delete("/v1/patients/").is(401);
}

#[test]
fn no_hint_guesses_at_a_delphi_method() {
    let upstream = Upstream::echo();
    let declared = "resources.Appointments.endpoints = { GetOrders = 'GET orders' }";
    let advice_for = |endpoint: &str| {
        let ini = format!("[Server.Authorization]\nAppointments.{endpoint}={{}}");
        check(&project(&upstream, &ini, declared))
    };

    for method in [
        "List",
        "GetItems",
        "SetItem",
        "Gets",
        "Path",
        "SetOrders",
        "GetOrder",
    ] {
        let advice = advice_for(method);

        assert!(advice.contains("cannot be enforced"), "{advice}");
        assert!(!advice.contains("did you mean"), "{advice}");
    }
    assert!(advice_for("GetOrdrs").contains("did you mean \"Appointments.GetOrders\""));
    assert!(advice_for("GetItme").contains("did you mean \"Appointments.GetItem\""));
}
