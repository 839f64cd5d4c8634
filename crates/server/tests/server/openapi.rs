use ems_policy::Builtin;

use crate::serve;

#[test]
fn the_description_has_every_endpoint_and_is_under_the_keys() {
    let (_site, server) = serve(
        "server.root = 'v1'\nkeys.app_secret = 'app'\nresources.Reports.endpoints.Purge = 'POST {year}/purge'",
    );
    server.get("/api/apidoc.json").is(401);
    let app = server.with_key("App-Secret", "app");
    let description = app.get("/api/apidoc.json").is(200).json();
    let operations = description["paths"]
        .as_object()
        .unwrap()
        .values()
        .flat_map(|path| path.as_object().unwrap().values());
    let ids: Vec<_> = operations
        .filter_map(|operation| operation["operationId"].as_str())
        .collect();
    assert!(
        Builtin::all()
            .map(Builtin::key)
            .chain(["Reports.Purge", "Country.Get"])
            .all(|key| ids.contains(&key)),
        "{ids:?}"
    );
    assert_eq!(description["servers"][0]["url"], "/v1");
    assert_eq!(
        description["paths"]["/reports/{year}/purge"]["parameters"][0]["name"],
        "year"
    );
    let yaml = app.get("/API/apidoc.YAML").is(200).text;
    assert!(
        yaml.starts_with("---\n\"openapi\": \"3.0.3\"\n\"info\":\n  \"title\": \"ems\"\n"),
        "{yaml}"
    );
}

#[test]
fn the_docs_page_loads_nothing_from_outside() {
    let (_site, server) = serve("");
    let page = server.get("/_ems/docs").is(200);
    assert!(
        page.header("content-security-policy")
            .unwrap()
            .starts_with("default-src 'none'")
            && !page.text.contains("//")
    );
    let files: Vec<_> = page
        .text
        .split('"')
        .filter(|value| value.starts_with("/_ems/"))
        .collect();
    assert_eq!(
        files
            .iter()
            .map(|file| server.get(file).status)
            .collect::<Vec<_>>(),
        [200; 3]
    );
    server.get("/_ems/docs/../../users").is(404);
}
