//! A directory's user in the console.

use ems_testkit::{DIRECTORY_PASSWORD, LdapServer, Site};

use super::{Browser, LISTEN};
use crate::sources::{ldap_section, populate};

#[test]
fn a_directorys_user_logs_in_and_sees_their_source() {
    let ldap = LdapServer::open_ldap("");
    populate(&ldap);
    let site = Site::new(&format!("{LISTEN}{}", ldap_section(&ldap, "")));
    site.ctl("group add sales").ok();
    site.ctl("group grant sales _Console").ok();
    let server = site.server();

    let mut browser = Browser::arrive(&server);
    browser.log_in("bob", DIRECTORY_PASSWORD).is(403);
    browser.log_in("ana@ems.test", DIRECTORY_PASSWORD).is(303);

    let bob = site.ctl("--json user show bob").ok().json();
    let page = browser
        .get(&format!("user?id={}", bob["_id"].as_str().unwrap()))
        .is(200)
        .text;
    assert!(page.contains("ldap.corp, with the id"));
    assert!(!page.contains("Set password") && !page.contains("password link"));
    assert!(!page.contains("<input name=\"name\""));

    let members = browser.get("group?name=sales").text;
    assert!(members.contains("from ldap.corp") && !members.contains(">Remove<"));
    site.ctl("acl lint").exits(0, "ana");
}
