//! A directory that is down, or answers only in part. Each test needs an OpenLDAP of its own.

use std::time::Duration;

use ems_testkit::{DIRECTORY_PASSWORD, LdapServer, Link, wait_until};

use super::*;
use crate::revocation::server_through;

pub(super) fn office(changes: &str) -> WithDirectory {
    WithDirectory::on(LdapServer::open_ldap(""), changes)
}

#[test]
fn the_next_server_of_a_list_is_tried() {
    let ldap = LdapServer::open_ldap("");
    let urls = format!("url = ['ldaps://{}:1', '{}']", ldap.host, ldap.plain_url());
    let office = WithDirectory::on(ldap, &urls);

    office.login("ana");

    assert!(office.ldap.log().contains("STARTTLS"));
    office.site.ctl("ldap check").exits(1, "works");
}

#[test]
fn a_directory_that_has_stopped_removes_nobody() {
    let mut office = office("");
    let ana = office.login("ana");

    office.ldap.stop();
    office
        .server
        .wait_for_log("a recheck has failed: ldap.corp.url");
    office.try_login("ana").is(503);
    ana.get("/reports").is(200);

    office.ldap.start_again("");
    office.ldap.delete("ana");
    wait_until("the removal", || ana.get("/reports").status == 401);
}

#[test]
fn after_an_outage_of_the_database_rechecks_come_before_the_grace_is_enforced() {
    let ldap = LdapServer::open_ldap("");
    populate(&ldap);
    let site = Site::new(&ldap_section(&ldap, "outage_grace = '8s'"));
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    let ana = server.session_from(server.try_login("ana", DIRECTORY_PASSWORD));
    let is_true = |condition| {
        site.database
            .sql(&format!("SELECT {condition} FROM ems.ties"))
            == "t"
    };

    let has_run_long = "checked > (SELECT created FROM ems.users) + interval '10 s'";
    wait_until("the end of the wait at the start", || is_true(has_run_long));

    link.set_silent(true);
    wait_until("the lease's end", || {
        server.get("/_ems/ready").status == 503
    });
    wait_until("the grace's end", || {
        is_true("checked < now() - interval '14 s'")
    });
    ldap.freeze();
    link.set_silent(false);
    wait_until("the lease", || server.get("/_ems/ready").status == 200);

    // A sweep that did not wait would come in this time.
    std::thread::sleep(Duration::from_millis(1_500));
    ldap.thaw();

    wait_until("a good check", || {
        is_true("checked > now() - interval '8 s'")
    });
    ana.get("/users/me").is(200);
}

#[test]
fn a_lost_right_to_read_is_an_error_and_no_removal() {
    let mut office = office("");
    let sessions = ["ana", "bob"].map(|name| office.login(name));

    for (rule, says) in [
        (
            "attrs=memberOf",
            " for 2 user(s): ldap.corp.groups_attribute",
        ),
        ("attrs=entryUUID", ": ldap.corp.id_attribute"),
        (
            "dn.children=ou=people,dc=ems,dc=test",
            ": ldap.corp.base_dn",
        ),
    ] {
        office.ldap.stop();
        office
            .ldap
            .start_again(&format!("access to {rule} by * none"));

        office
            .server
            .wait_for_log(&format!("a recheck has failed{says}"));
        sessions[0].get("/reports").is(200);
        sessions[1].get("/users/me").is(200);
    }
}

#[test]
fn the_only_active_user_is_not_removed_by_a_lost_right() {
    let mut office = office("");
    let ana = office.login("ana");

    office.ldap.stop();
    office
        .ldap
        .start_again("access to dn.children=ou=people,dc=ems,dc=test by * none");

    office
        .server
        .wait_for_log("a recheck has failed: ldap.corp.base_dn");
    ana.get("/reports").is(200);
}

#[test]
fn groups_that_are_hidden_for_one_person_stay_and_others_still_follow() {
    for admit in ["", "admit = 'anyone'"] {
        let mut office = office(admit);
        office.ldap.add_user("cleo", &["staff", "sales-team"]);
        let [ana, _bob, cleo] = ["ana", "bob", "cleo"].map(|name| office.login(name));

        let entry = LdapServer::user_dn("ana");
        let rule = format!(
            "access to dn.base={entry} attrs=memberOf by dn=cn=ems,dc=ems,dc=test none by * read"
        );
        office.ldap.stop();
        office.ldap.start_again(&rule);
        for group in ["staff", "sales-team"] {
            office.ldap.leave(group, &LdapServer::user_dn("cleo"));
        }

        wait_until("cleo's loss", || cleo.get("/reports").status != 200);
        office
            .server
            .wait_for_log(&format!("1 user(s): ldap.corp.groups_attribute: {entry}"));
        office.wait_for_recheck();
        ana.get("/reports").is(200);
        office.try_login("ana").is(503);
    }
}

#[test]
fn an_account_that_may_read_only_people_sees_removals() {
    let rules = "access to attrs=userPassword by anonymous auth by * none
access to dn.subtree=ou=people,dc=ems,dc=test by users read by anonymous auth
access to * by anonymous auth by * none";
    let office = WithDirectory::on(LdapServer::open_ldap(rules), "");
    let [ana, bob] = ["ana", "bob"].map(|name| office.login(name));
    office
        .site
        .ctl("ldap check ana")
        .exits(0, "ldap.corp.group_base_dn");

    office.ldap.leave("staff", &LdapServer::user_dn("bob"));

    wait_until("the removal", || bob.get("/users/me").status == 401);
    office.try_login("bob").is(401);
    ana.get("/reports").is(200);
}

#[test]
fn a_mapped_group_that_memberof_leaves_out_keeps_nobody_in() {
    let group = LdapServer::group_dn("odd");
    let office = office(&format!("groups = {{ '{group}' = 'sales' }}"));
    let member = LdapServer::user_dn("bob");
    office.ldap.change(&format!(
        "dn: {group}\nobjectClass: device\nobjectClass: extensibleObject\nmember: {member}"
    ));
    let bob = office.login("bob");

    office.ldap.leave("staff", &member);

    wait_until("the removal", || bob.get("/users/me").status == 401);
}

/// `ana`, `bob` and `cleo` have the ids 1, 2 and 3, and a session each.
fn office_with_own_ids() -> (WithDirectory, [Login; 3]) {
    let office = office("id_attribute = 'description'");
    office.ldap.add_user("cleo", &["staff"]);

    let sessions = [("ana", "1"), ("bob", "2"), ("cleo", "3")].map(|(name, id)| {
        office.ldap.set(name, "description", id);
        office.login(name)
    });
    (office, sessions)
}

#[test]
fn a_copy_of_an_id_logs_nobody_in_and_hides_no_removal() {
    let (office, [ana, _, cleo]) = office_with_own_ids();
    office.ldap.add_user("eva", &["staff"]);

    office.ldap.set("eva", "description", "1");
    office.ldap.delete("cleo");

    office.try_login("eva").is(503);
    wait_until("the removal", || cleo.get("/users/me").status == 401);
    office
        .server
        .wait_for_log("1 user(s): ldap.corp.id_attribute: both");
    ana.get("/reports").is(200);
}

#[test]
fn an_entry_with_two_ids_hides_no_removal() {
    let (office, [ana, _, cleo]) = office_with_own_ids();

    let entry = LdapServer::user_dn("ana");
    office
        .ldap
        .modify(&entry, "add: description\ndescription: 9");
    office.ldap.delete("cleo");

    wait_until("the removal", || cleo.get("/users/me").status == 401);
    ana.get("/reports").is(200);
}

/// Each has a user here, with a session.
fn add_many(office: &WithDirectory, count: usize) {
    let entries: Vec<_> = (0..count)
        .map(|n| office.ldap.user_entry(&format!("u{n}")))
        .collect();
    office.ldap.change(&entries.join("\n\n"));

    let search = [
        "-LLL",
        "-b",
        "ou=people,dc=ems,dc=test",
        "(uid=u*)",
        "uid",
        "entryUUID",
    ];
    let found = office.ldap.tool("ldapsearch").args(search).ok().stdout;
    let values = |key| found.lines().filter_map(move |line| line.strip_prefix(key));
    let rows: Vec<_> = values("uid: ")
        .zip(values("entryUUID: "))
        .map(|(name, id)| format!("('{name}', '{id}')"))
        .collect();

    office.sql(&format!(
        "CREATE TEMPORARY TABLE given (name, id) AS VALUES {};
         INSERT INTO ems.users (id, tenant_id, name, name_key)
             SELECT given.id::uuid, tenants.id, given.name, given.name FROM given, ems.tenants;
         INSERT INTO ems.ties (user_id, tenant_id, source, issuer, external_id)
             SELECT id, tenant_id, 'ldap.corp', 'entryuuid', id::text FROM ems.users;
         INSERT INTO ems.sessions (token_hash, user_id)
             SELECT sha256(name::bytea), id FROM ems.users",
        rows.join(", ")
    ));
}

#[test]
fn many_users_are_checked_whether_or_not_the_server_pages_them_all() {
    for limit in ["", "sizelimit 500\nlimits * size.prtotal=500"] {
        let ldap = LdapServer::open_ldap(limit);
        let office = WithDirectory::on(ldap, "admit = 'anyone'\ngroups =");
        add_many(&office, 1_200);

        office.ldap.delete("u1100");

        let checked = "SELECT count(checked) FROM ems.ties";
        wait_until("all checks", || office.sql(checked) == "1200");
        let disabled = "SELECT string_agg(name, ' ') FROM ems.users WHERE disabled";
        wait_until("the removal", || office.sql(disabled) == "u1100");

        let has_hit_limit = office
            .ldap
            .log()
            .lines()
            .any(|line| line.contains("err=4 ") && line.contains("nentries=500 "));
        assert_eq!(has_hit_limit, !limit.is_empty());
    }
}

#[test]
fn another_id_attribute_neither_replaces_nor_swaps_users() {
    let (office, [ana, _, _]) = office_with_own_ids();
    office.ldap.set("ana", "employeeNumber", "2");
    office.ldap.set("bob", "employeeNumber", "1");

    office.reconfigure("id_attribute = 'employeeNumber'");

    office.try_login("bob").is(401);
    assert_eq!(office.names(), ["ana", "bob", "cleo"]);
    ana.get("/reports").is(200);

    office.run_advice();
    office.login("bob");
}
