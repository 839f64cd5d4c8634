//! Logins and rechecks with a directory. `scripts/check-active-directory` runs these on Samba too.

use ems_testkit::{DIRECTORY_PASSWORD, LdapServer, PASSWORD, RawRequest, in_parallel, wait_until};
use serde_json::json;

use super::*;

#[test]
fn the_first_login_makes_a_user_with_the_mapped_groups() {
    let office = WithDirectory::new("");

    let ana = office.login("ana");

    ana.get("/reports").is(200);
    office.login("bob").get("/reports").is(403);

    let meta = &office.user("ana")["_meta"];
    assert_eq!(meta["source"], "ldap.corp");
    assert_eq!(meta["creator"], "00000000-0000-0000-0000-000000000001");
    assert_eq!(
        office.sql("SELECT count(password_hash) FROM ems.users"),
        "0"
    );
    assert_eq!(office.audit("user.add")[0].0, "ldap.corp");
    office
        .site
        .ctl("user show ana")
        .exits(0, "ldap.corp, with the id");
    office.assert_kept_secret(&[DIRECTORY_PASSWORD, LdapServer::BIND_PASSWORD]);
}

#[test]
fn a_request_as_a_stock_delphi_client_sends_it_logs_in() {
    let office = WithDirectory::new("");
    let body = format!(r#"{{"username":"ana","password":"{DIRECTORY_PASSWORD}"}}"#);

    let mut connection = RawRequest::http_1_1("POST /users/login", "ems.test")
        .header("Content-Type", "application/json")
        .header(
            "Accept",
            "application/json, text/plain; q=0.9, text/html;q=0.8,",
        )
        .header("Accept-Charset", "utf-8, *;q=0.8")
        .header("User-Agent", "Embarcadero RESTClient/1.0")
        .header("X-Embarcadero-Api-Version", "2")
        .header("Connection", "close")
        .header("Content-Length", body.len())
        .send(&office.server.address);
    connection.write(&body);

    assert_eq!(connection.read_status(), 201);
    let reply = connection.read_rest();
    assert!(
        reply.contains(r#""username":"ana""#) && reply.contains("sessionToken"),
        "{reply}"
    );
}

#[test]
fn every_spelling_is_the_same_user() {
    let office = WithDirectory::new("");

    let ids = ["ana", "ANA", " ana ", "ana@ems.test"].map(|name| office.login(name).id);

    assert!(ids.iter().all(|id| *id == ids[0]));
    assert_eq!(office.names(), ["ana"]);
}

#[test]
fn parallel_first_logins_make_one_user() {
    let office = WithDirectory::new("");

    let statuses = in_parallel(12, |_| office.try_login("ana").status);

    assert_eq!(statuses, [201; 12]);
    assert_eq!(office.names(), ["ana"]);
}

#[test]
fn every_refusal_looks_the_same_and_makes_no_user() {
    let office = WithDirectory::new("");
    office.ldap.add_user("visitor", &["sales-team"]);
    office.ldap.disable("bob");
    let usual = office.server.try_login("nobody", "wrong").is(401).text;

    for (name, password) in [
        ("ana", "wrong"),
        ("ana", ""),
        ("visitor", DIRECTORY_PASSWORD),
        ("bob", DIRECTORY_PASSWORD),
        ("an*", DIRECTORY_PASSWORD),
        ("x)(cn=ana", DIRECTORY_PASSWORD),
        ("\\ana", DIRECTORY_PASSWORD),
    ] {
        assert_eq!(
            office.server.try_login(name, password).is(401).text,
            usual,
            "{name}"
        );
    }

    assert!(office.names().is_empty());
    assert_eq!(office.audit("login.failure").len(), 8);
    office
        .server
        .wait_for_log("is in no group of ldap.corp.admit");
}

#[test]
fn a_change_of_groups_reaches_a_session_and_leaves_other_groups() {
    let office = WithDirectory::new("");
    let bob = office.login("bob");
    office.site.ctl("group add chess").ok();
    office.site.ctl("group add-user chess bob").ok();

    office.ldap.join("sales-team", &LdapServer::user_dn("bob"));
    wait_until("the group", || bob.get("/reports").status == 200);

    office.ldap.leave("sales-team", &LdapServer::user_dn("bob"));
    wait_until("its loss", || bob.get("/reports").status == 403);
    assert_eq!(office.groups_of(&bob.id), json!(["chess"]));
    assert_eq!(office.audit("group.remove-user")[0].0, "ldap.corp");
}

#[test]
fn removal_ends_a_session_a_token_and_a_websocket_on_every_server() {
    let office = WithDirectory::new("");
    let second = office.site.server();

    let removals: [fn(&LdapServer, &str); 3] = [
        |ldap, name| ldap.delete(name),
        |ldap, name| ldap.disable(name),
        |ldap, name| ldap.leave("staff", &LdapServer::user_dn(name)),
    ];
    for (round, remove) in removals.into_iter().enumerate() {
        let name = &format!("user{round}");
        office.ldap.add_user(name, &["staff", "sales-team"]);

        let session = second.with_key("Session-Token", &office.login(name).token);
        session.get("/reports").is(200);
        let token = office.site.add_token(&format!("{name} script")).secret;
        assert_eq!(office.status_with_token(&token), 200);
        let socket = office.open_websocket("Cookie", &office.browser_of(name).cookies(WIKI));

        remove(&office.ldap, name);

        assert_closes(socket);
        wait_until("the other server", || session.get("/reports").status == 401);
        assert_eq!(office.status_with_token(&token), 401);
        assert_eq!(office.user(name)["disabled"], true);
        office.try_login(name).is(401);
    }
}

#[test]
fn someone_who_is_admitted_again_is_the_same_user() {
    let office = WithDirectory::new("");
    let first = office.login("ana");
    office.ldap.leave("staff", &LdapServer::user_dn("ana"));
    wait_until("the removal", || first.get("/reports").status == 401);
    office
        .site
        .ctl("user enable ana")
        .exits(1, "until it admits them again");

    office.ldap.join("staff", &LdapServer::user_dn("ana"));

    let second = office.login("ana");
    assert_eq!(second.id, first.id);
    second.get("/reports").is(200);
    first.get("/reports").is(401);
}

#[test]
fn what_an_operator_has_disabled_stays_disabled() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    office.login("bob");
    office.site.add_token("ana script");

    // For ana, the source was first.
    office.ldap.leave("staff", &LdapServer::user_dn("ana"));
    wait_until("the removal", || ana.get("/reports").status == 401);
    office.site.ctl("user disable ana").exits(0, "Disabled");
    office.site.ctl("user disable bob").ok();
    office.ldap.join("staff", &LdapServer::user_dn("ana"));
    office.wait_for_recheck();

    for name in ["ana", "bob"] {
        office.try_login(name).is(401);
        office.site.ctl(&format!("user enable {name}")).ok();
        office.login(name);
    }
}

#[test]
fn a_new_password_there_ends_sessions_and_leaves_tokens() {
    let office = WithDirectory::new("");
    let old = office.login("ana");
    let token = office.site.add_token("ana script").secret;

    // OpenLDAP keeps the time of a change to the second.
    office.wait_for_recheck();
    office.ldap.set_password("ana", "Another password 3");

    wait_until("the end", || old.get("/reports").status == 401);
    let new = office
        .server
        .session_from(office.server.try_login("ana", "Another password 3"));
    office.wait_for_recheck();
    new.get("/reports").is(200);
    assert_eq!(office.status_with_token(&token), 200);
}

#[test]
fn a_recheck_that_finds_no_change_records_none() {
    let office = WithDirectory::new("");
    office.login("ana");
    let traces = "SELECT revision, (SELECT count(*) FROM ems.audit) FROM ems.head";
    let before = office.sql(traces);

    office.wait_for_recheck();

    assert_eq!(office.sql(traces), before);
}

#[test]
fn an_outage_refuses_its_logins_and_leaves_all_else() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    office.site.add_user("local");

    office.ldap.freeze();

    // More than the queue for bcrypt holds, and more than one address may have in flight.
    let statuses = in_parallel(151, |number| match number {
        0 => {
            office.server.wait_for_log("does not answer within");
            office.server.try_login("local", PASSWORD).status
        }
        _ => office.try_login(&format!("user{number}")).status,
    });
    assert_eq!(statuses[0], 201);
    assert_eq!(statuses[1..], [503; 150]);
    ana.get("/reports").is(200);
    assert!(office.audit("login.failure").is_empty());

    office.ldap.thaw();
    office.login("bob");
    office.server.wait_for_log("ldap.corp answers again");
}

#[test]
fn after_the_grace_sessions_end_and_tokens_wait_for_a_good_check() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    let token = office.site.add_token("ana script").secret;
    let socket = office.open_websocket("Authorization", &format!("Bearer {token}"));

    office.ldap.freeze();
    office.reconfigure("outage_grace = '3s'");

    assert_closes(socket);
    ana.get("/reports").is(401);
    assert_eq!(office.status_with_token(&token), 401);
    assert_eq!(office.groups_of(&ana.id), json!(["sales"]));
    office
        .site
        .ctl("user show ana")
        .exits(0, "API tokens are suspended");
    assert_eq!(office.audit("user.suspend")[0].1["sessions_ended"], 1);

    office.reconfigure("");
    office.ldap.thaw();
    wait_until("the token", || office.status_with_token(&token) == 200);
    ana.get("/reports").is(401);
    assert!(!office.audit("user.resume").is_empty());
}

#[test]
fn wrong_passwords_count_for_the_entry_however_it_is_spelt() {
    let office = WithDirectory::new("");
    for name in ["ana", "ANA", "ana@ems.test", "Ana@EMS.test", "aNa"] {
        office.server.try_login(name, "wrong").is(401);
    }

    office.try_login("ANA@ems.test").is(429);

    office.login("bob");
    office
        .site
        .ctl("user unlock ana")
        .exits(0, "5 failed logins");
    office.login("ana");
}

#[test]
fn the_second_factor_applies_and_is_confirmed_with_the_directorys_password() {
    let office = WithDirectory::new("");
    let browser = office.browser_of("ana");
    let account = browser.open(ID).says(200, "change its password there");

    let enrol = |password| browser.submit(&account, &[("do", "enrol"), ("password", password)]);
    enrol("wrong").says(400, "password is wrong");
    let phone = browser.confirm_enrolment(&enrol(DIRECTORY_PASSWORD)).phone;

    office.try_login("ana").is(401);
    let code = phone.next_code();
    office.server.try_login("ana", &code).is(401);
    office
        .server
        .try_login("ana@ems.test", &format!("{DIRECTORY_PASSWORD}{code}"))
        .is(201);
}

#[test]
fn a_mapped_group_can_require_a_second_factor_at_the_first_login() {
    let office = WithDirectory::new("[second_factor]\nrequired_for = ['sales']");

    office
        .try_login("ana")
        .refused(401, "must have a second factor");

    office.login("bob");
}
