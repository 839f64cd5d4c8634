//! What only Active Directory has. `scripts/check-active-directory` runs these.

use ems_testkit::{LdapServer, Program, wait_until};

use super::*;

fn office(changes: &str) -> WithDirectory {
    WithDirectory::on(LdapServer::samba(), changes)
}

#[test]
#[ignore = "needs Samba"]
fn nested_groups_count_also_in_a_circle() {
    let office = office("");
    let ldap = &office.ldap;
    for (outer, inner) in [("sales-team", "north"), ("north", "porto")] {
        ldap.add_group(inner);
        ldap.join(outer, &LdapServer::group_dn(inner));
    }
    ldap.join("porto", &LdapServer::group_dn("north"));
    ldap.join("staff", &LdapServer::group_dn("porto"));
    ldap.add_user("cleo", &["porto"]);

    let cleo = office.login("cleo");
    cleo.get("/reports").is(200);

    ldap.leave("sales-team", &LdapServer::group_dn("north"));
    wait_until("its loss", || cleo.get("/reports").status == 403);
}

#[test]
#[ignore = "needs Samba"]
fn the_primary_group_counts() {
    let everyone = "CN=Domain Users,CN=Users,DC=ems,DC=test";
    let office = office(&format!("admit = ['{everyone}']"));
    office.ldap.add_user("cleo", &[]);
    office.ldap.join("sales-team", everyone);

    office.login("cleo").get("/reports").is(200);
}

#[test]
#[ignore = "needs Samba"]
fn only_the_own_domain_may_stand_before_a_name() {
    let office = office("");

    let ana = office.login("EMS\\ana");

    assert_eq!(office.login("ems.test\\ANA").id, ana.id);
    office.try_login("OTHER\\ana").is(401);
}

#[test]
#[ignore = "needs Samba"]
fn an_account_that_expires_loses_its_session() {
    let office = office("");
    let ana = office.login("ana");

    // In 2100, and then in 2020.
    office
        .ldap
        .set("ana", "accountExpires", "157469184000000000");
    office.wait_for_recheck();
    ana.get("/reports").is(200);
    office
        .ldap
        .set("ana", "accountExpires", "132223104000000000");

    wait_until("the end", || ana.get("/reports").status == 401);
    assert_eq!(
        office.audit("user.disable")[0].1["cause"],
        "the account has expired"
    );
}

#[test]
#[ignore = "needs Samba"]
fn the_log_says_that_a_password_must_be_changed() {
    let office = office("");
    office.ldap.set("ana", "pwdLastSet", "0");

    office.try_login("ana").refused(401, "password is wrong");

    office
        .server
        .wait_for_log("the password must be changed first");
}

#[test]
#[ignore = "needs Samba"]
fn the_id_is_spelt_as_the_directorys_own_tools_show_it() {
    let office = office("base_dn = 'DC=ems,DC=test'");
    office.login("ana");

    let folder = office.ldap.ca_file().with_file_name("private/sam.ldb");
    let shown = Program::new("samba-tool")
        .args(["user", "show", "ana", "-H"])
        .arg(folder)
        .ok();

    let id = office.user("ana")["_meta"]["source_id"].take();
    assert!(
        shown
            .stdout
            .contains(&format!("objectGUID: {}", id.as_str().unwrap()))
    );
}

#[test]
#[ignore = "needs Samba"]
fn wrong_settings_are_named() {
    let ldap = LdapServer::samba();
    populate(&ldap);
    let plain = format!("url = '{}'\ninsecure = true", ldap.plain_url());

    for (changes, says) in [
        ("bind_password = 'wrong'", "ldap.corp.bind_password:"),
        ("base_dn = 'DC=ems,DC=example'", "ldap.corp.base_dn:"),
        ("kind = 'openldap'", "check kind too"),
        ("bind_dn =\nbind_password =", "ldap.corp.bind_dn:"),
        (&plain, "ldap.corp.insecure:"),
    ] {
        Site::new(&ldap_section(&ldap, changes))
            .ctl("ldap check ana")
            .exits(1, says);
    }
}
