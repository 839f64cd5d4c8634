//! The description of the API, and the page that shows it.

use ems_policy::Builtin;
use ems_testkit::Client;
use serde_json::{Value, json};

use crate::serve;

const SETTINGS: &str = "server.root = 'v1'\n\
    keys.app_secret = 'app'\n\
    resources.Reports.endpoints.Purge = 'POST {year}/purge'";

fn with_app_secret(client: &Client) -> Client {
    client.with_key("App-Secret", "app")
}

fn operation_ids(description: &Value) -> Vec<&str> {
    let paths = description["paths"].as_object().unwrap().values();
    let operations = paths.flat_map(|path| path.as_object().unwrap().values());
    operations
        .filter_map(|operation| operation["operationId"].as_str())
        .collect()
}

#[test]
fn the_description_is_under_the_keys() {
    let (_site, server) = serve(SETTINGS);

    server.get("/api/apidoc.json").is(401);
}

#[test]
fn the_description_has_every_endpoint() {
    let (_site, server) = serve(SETTINGS);

    let description = with_app_secret(&server)
        .get("/api/apidoc.json")
        .is(200)
        .json();

    let ids = operation_ids(&description);
    let built_in = Builtin::all().map(Builtin::key);
    for key in built_in.chain(["Reports.Purge", "Country.Get"]) {
        assert!(ids.contains(&key), "{ids:?}");
    }

    assert_eq!(description["servers"][0]["url"], "/v1");
    let purge = &description["paths"]["/reports/{year}/purge"];
    assert_eq!(purge["parameters"][0]["name"], "year");
}

#[test]
fn the_description_also_comes_as_yaml() {
    let (_site, server) = serve(SETTINGS);

    let yaml = with_app_secret(&server)
        .get("/API/apidoc.YAML")
        .is(200)
        .text;

    let start = "---\n\"openapi\": \"3.0.3\"\n\"info\":\n  \"title\": \"ems\"\n";
    assert!(yaml.starts_with(start), "{yaml}");
}

#[test]
fn the_docs_page_loads_nothing_from_outside() {
    let (_site, server) = serve("");

    let page = server.get("/_ems/docs").is(200);

    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'"));
    assert!(!page.text.contains("//"));

    let files = page
        .text
        .split('"')
        .filter(|value| value.starts_with("/_ems/"));
    let statuses: Vec<_> = files.map(|file| server.get(file).status).collect();
    assert_eq!(statuses, [200; 3]);
}

#[test]
fn no_path_leads_out_of_the_docs() {
    let (_site, server) = serve("");

    server.get("/_ems/docs/../../users").is(404);
}

#[test]
fn any_method_and_any_depth_are_spelt_out_and_ids_stay_unique() {
    let (_site, server) =
        serve("resources.Reports.endpoints = { Admin = '* admin/{**}', Find = 'PROPFIND x' }");

    let description = server.get("/api/apidoc.json").is(200).json();

    for path in ["/reports/admin", "/reports/admin/{rest}"] {
        for method in ["get", "post", "delete"] {
            assert!(
                description["paths"][path][method].is_object(),
                "{method} {path}"
            );
        }
    }
    assert!(description["paths"].get("/reports/x").is_none());

    let ids = operation_ids(&description);
    assert_eq!(ids.iter().filter(|id| **id == "Reports.Admin").count(), 1);
}

#[test]
fn an_api_token_is_described_together_with_the_keys() {
    let (_site, server) = serve(SETTINGS);

    let description = with_app_secret(&server).get("/api/apidoc.json").json();

    let choices = description["security"].as_array().unwrap();
    let schemes = &description["components"]["securitySchemes"];
    for (name, scheme) in [("Api-Token", "bearer"), ("Api-Token-As-Password", "basic")] {
        assert!(choices.contains(&json!({"App-Secret": [], name: []})));
        assert_eq!(schemes[name]["scheme"], scheme);
    }
}

#[test]
fn the_routes_that_programs_call_are_described_outside_the_root() {
    let (_site, server) = serve(SETTINGS);

    let description = with_app_secret(&server).get("/api/apidoc.json").json();

    let mut described = Vec::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        if let Some(route) = path.strip_prefix("/_ems/") {
            assert_eq!(item["servers"], json!([{"url": "/"}]));
            described.push(route);
        }
    }
    assert_eq!(
        described.join(" "),
        "health ready auth auth/{site} auth/{site}/check auth/{site}/refusal metrics sessions"
    );
}
