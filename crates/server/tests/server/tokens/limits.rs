//! What a token may not do, and for how long it works.

use ems_testkit::{Server, Site, Upstream, wait_until};
use serde_json::json;

use super::with_token;
use crate::serve;
use crate::sites::on_wiki;

/// `root` may do anything to users and groups.
fn with_administrator() -> (Site, Server) {
    let (site, server) = serve("");
    site.ctl("group add admin").ok();
    site.add_user("root --group admin");
    site.ctl("group grant admin Users Groups Users.SetPassword")
        .ok();
    (site, server)
}

#[test]
fn a_narrowed_token_opens_nothing_else() {
    let upstream = Upstream::echo();
    let (site, server, _) = with_token(&upstream, "");
    let reader = server.bearer(&site.add_token("deploy read --only Wiki.Read").secret);

    on_wiki(&reader).get("/").is(200);
    on_wiki(&reader).delete("/").refused(403, "--only");
    reader.get("/reports").refused(403, "--only");
    reader.get("/users/me").refused(403, "--only");
    reader.master().get("/reports").refused(403, "--only");
}

#[test]
fn on_the_api_keys_still_apply() {
    let upstream = Upstream::echo();
    let (_site, server, token) = with_token(&upstream, "[keys]\napp_secret = 'app'");
    let client = server.bearer(&token.secret);

    client.get("/reports").refused(401, "App-Secret");
    client.with_key("App-Secret", "app").get("/reports").is(200);
}

#[test]
fn a_token_of_another_tenant_is_unknown() {
    let upstream = Upstream::echo();
    let (site, server, _) = with_token(&upstream, "");
    site.ctl("acl set Wiki {\"users\":[\"*\"]}").ok();
    site.ctl("tenant add acme").ok();
    site.ctl("--tenant acme user add deploy --no-password").ok();

    let foreign = server.bearer(&site.add_token("deploy ci --tenant acme").secret);

    on_wiki(&foreign).get("/").is(401);
    foreign.get("/users/me").is(401);
}

#[test]
fn an_administrators_token_makes_no_administrators() {
    let (site, server) = with_administrator();
    let client = server.bearer(&site.add_token("root git").secret);
    let bob = server.user("bob", &[]);

    client.get("/users").is(200);
    client
        .put("/groups/admin", json!({"users": [bob.id]}))
        .refused(403, "names that very endpoint");
}

#[test]
fn a_token_sets_passwords_only_if_that_is_named_too() {
    let (site, server) = with_administrator();
    let path = format!("/users/{}", server.user("bob", &[]).id);
    let new_password = json!({"password": "another password"});
    let token_for =
        |only: &str| server.bearer(&site.add_token(&format!("root sync {only}")).secret);

    let editor = token_for("--only Users.UpdateUser");
    editor.put(&path, json!({"city": "Porto"})).is(200);
    editor
        .put(&path, new_password.clone())
        .refused(403, "Users.SetPassword");

    let setter = token_for("--only Users.UpdateUser --only Users.SetPassword");
    setter.put(&path, new_password.clone()).is(200);
    setter
        .put("/users/me", new_password)
        .refused(403, "its own account");

    site.ctl("audit --action user.password")
        .exits(0, "user root (by a token)");

    let entries = site.ctl("audit --action user.password --json").ok().json();
    let tokens = site.ctl("token list --json").ok().json();
    assert_eq!(entries[0]["actor"]["token"], tokens[1]["id"]);
}

#[test]
fn a_cached_token_stops_working_when_it_expires() {
    let upstream = Upstream::echo();
    let (site, server, token) = with_token(&upstream, "");
    let client = server.bearer(&token.secret);
    client.get("/reports").is(200);

    site.database
        .sql("UPDATE ems.tokens SET expires = now() + interval '1.5 s'");

    wait_until("the expiry", || client.get("/reports").status == 401);
    assert_eq!(
        site.database.sql("SELECT expires <= now() FROM ems.tokens"),
        "t"
    );
}

#[test]
fn the_limits_of_sessions_do_not_end_a_token() {
    let upstream = Upstream::echo();
    let limits = "[sessions]\nidle_timeout = '1h'\nmax_age = '1h'";
    let (site, server, token) = with_token(&upstream, limits);
    site.database
        .sql("UPDATE ems.tokens SET created = '2001-01-01', last_used = '2001-01-01'");

    server.bearer(&token.secret).get("/reports").is(200);

    let is_written = "SELECT last_used > '2001-01-02' FROM ems.tokens";
    wait_until("the use", || site.database.sql(is_written) == "t");
}

#[test]
fn a_password_that_someone_else_sets_revokes_the_tokens_that_the_user_made() {
    let (site, server) = with_administrator();
    let token_count = || site.database.sql("SELECT count(*) FROM ems.tokens");
    let add_self_made = || {
        site.add_token("root own");
        site.database
            .sql("UPDATE ems.tokens SET self_made = true WHERE name = 'own'");
    };
    site.add_token("root from-operator");
    add_self_made();

    let own_change =
        json!({"password": "my new password", "currentPassword": ems_testkit::PASSWORD});
    server.login("root").put("/users/me", own_change).is(200);
    assert_eq!(token_count(), "2");

    site.ctl("user passwd root --password-stdin")
        .stdin("a reset password")
        .exits(0, "has 1 API token");
    site.ctl("audit --action token.revoke")
        .exits(0, "token own of root");

    add_self_made();
    site.database
        .sql("UPDATE ems.users SET password_hash = NULL");
    assert_eq!(
        site.database.sql("SELECT name FROM ems.tokens"),
        "from-operator"
    );
}
