use ems_testkit::wait_until;

use crate::serve;

const GUARDED: &str = "access.default = 'public'\nkeys.app_secret = 'app'\n[authorization]\nReports = {}";

#[test]
fn a_changed_file_is_picked_up_and_a_broken_one_is_not() {
    let (site, server) = serve("");
    site.configure(
        "[authorization]\nStock = { public = true }\n[resources.Stock]\nreply = { left = [1, 2.5] }",
    );
    wait_until("the new resource", || server.get("/stock").text == r#"{"left":[1,2.5]}"#);
    site.configure("[authorization]\nStock = { publik = false }");
    server.wait_for_log("site.toml:2:11");
    server.wait_for_log("stays in force");
    server.get("/stock").is(200);
    site.unconfigured("emsctl").args(["acl", "check", "GET", "/stock"]).exits(0, "site.toml:2");
}

#[test]
fn a_file_that_lost_a_secret_or_its_rules_waits_for_sighup() {
    for (cut_at, lost) in [("[authorization]", "all the rules"), ("keys.app_secret", "lost")] {
        let (site, server) = serve(GUARDED);
        let app = server.with_key("App-Secret", "app");
        site.configure(GUARDED.split(cut_at).next().unwrap());
        server.wait_for_log(lost);
        app.get("/reports").is(401);
        server.get("/version").is(401);
        server.reload();
        app.get("/reports").is(200);
    }
}
