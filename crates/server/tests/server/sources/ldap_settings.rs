//! `emsctl ldap check`, and what a wrong setting or a broken server leads to.

use std::io::{Read, Write};
use std::net::TcpListener;

use ems_testkit::{Authority, DIRECTORY_PASSWORD, LdapServer, PASSWORD};
use serde_json::json;

use super::*;

fn directory() -> LdapServer {
    let ldap = LdapServer::open_ldap("");
    populate(&ldap);
    ldap
}

#[test]
fn check_shows_the_entry_its_groups_and_the_verdict() {
    let ldap = directory();
    ldap.add_user("guest", &[]);
    let site = Site::new(&ldap_section(&ldap, ""));

    let entry = site.ctl("--json ldap check ana@ems.test").ok().json()["entries"][0].take();

    assert_eq!(entry["dn"], LdapServer::user_dn("ana"));
    assert_eq!(entry["directory_groups"].as_array().unwrap().len(), 2);
    assert_eq!(entry["groups"], json!(["sales"]));
    site.ctl("ldap check guest")
        .exits(3, "no: the account is in no group of ldap.corp.admit");
    site.ctl("ldap check nobody").exits(3, "no entry fits");
}

#[test]
fn a_wrong_setting_is_named_in_the_log_and_by_check_and_not_to_the_person() {
    let ldap = directory();
    let stranger = ems_testkit::scratch();
    let other_ca = stranger.path().join("ca.pem");
    std::fs::write(&other_ca, Authority::generate().pem()).unwrap();

    for (setting, changes) in [
        ("url", format!("url = 'ldaps://{}:1'", ldap.host)),
        (
            "url",
            format!("url = '{}'", ldap.url().replace("ldaps", "ldap")),
        ),
        (
            "url",
            format!("url = '{}'", ldap.plain_url().replace("ldap", "ldaps")),
        ),
        ("ca_file", format!("ca_file = '{}'", other_ca.display())),
        ("ca_file", "ca_file =".to_owned()),
        (
            "bind_password",
            "bind_password = 'not the password'".to_owned(),
        ),
        ("bind_dn", "bind_dn = 'ems'".to_owned()),
        ("base_dn", "base_dn = 'ou=nobody,dc=ems,dc=test'".to_owned()),
        ("id_attribute", "id_attribute = 'employeeNumber'".to_owned()),
    ] {
        let site = Site::new(&ldap_section(&ldap, &changes));
        let says = format!("ldap.corp.{setting}: ");

        let printed = site.ctl("ldap check").exits(1, &says).both();
        let server = site.server();
        server.wait_for_log(&says);

        let reply = server.try_login("ana", DIRECTORY_PASSWORD).is(503);
        assert!(!reply.text.contains("ldap"), "{}", reply.text);
        assert!(!(printed + &server.log()).contains("not the password"));
    }
}

fn restart_with(ldap: &mut LdapServer, authority: &str, certificate: &str, key: &str) {
    for (name, content) in [
        ("ca.pem", authority),
        ("cert.pem", certificate),
        ("key.pem", key),
    ] {
        std::fs::write(ldap.ca_file().with_file_name(name), content).unwrap();
    }
    ldap.stop();
    ldap.start_again("");
}

#[test]
fn a_certificate_for_another_host_is_refused() {
    let mut ldap = directory();
    let authority = Authority::generate();
    let (certificate, key) = authority.issue("dc1.example.com");
    restart_with(&mut ldap, &authority.pem(), &certificate, &key);

    let site = Site::new(&ldap_section(&ldap, ""));

    site.ctl("ldap check")
        .exits(1, "has a certificate for another host");
}

#[test]
fn a_certificate_with_no_alternative_name_goes_by_its_common_name() {
    let mut ldap = directory();
    let site = Site::new(&ldap_section(&ldap, ""));

    for (host, exit, says) in [
        (ldap.host.clone(), 0, "works"),
        (
            "dc1.example.com".to_owned(),
            1,
            "has a certificate for another host",
        ),
    ] {
        let (certificate, key) = Authority::self_signed(&host);
        restart_with(&mut ldap, &certificate, &certificate, &key);

        site.ctl("ldap check").exits(exit, says);
    }
}

#[test]
fn without_tls_it_works_only_if_insecure_says_so() {
    let mut ldap = directory();
    std::fs::remove_file(ldap.ca_file().with_file_name("cert.pem")).unwrap();
    ldap.stop();
    ldap.start_again("");
    let url = format!("url = '{}'", ldap.plain_url());

    let site = Site::new(&ldap_section(&ldap, &url));
    site.ctl("ldap check").exits(1, "does not take StartTLS");
    assert!(!ldap.log().contains("BIND"));

    site.configure(&ldap_section(&ldap, &format!("{url}\ninsecure = true")));
    site.ctl("ldap check ana").ok();
}

#[test]
fn a_group_that_is_not_there_gets_a_warning() {
    let ldap = directory();
    let [wrong, right] = ["stuff", "staff"].map(LdapServer::group_dn);
    let site = Site::new(&ldap_section(
        &ldap,
        &format!("admit = ['{wrong}', '{right}']"),
    ));

    let says = "ldap.corp.admit: there is no group cn=stuff";
    site.ctl("ldap check").exits(0, says);
    site.server().wait_for_log(says);
}

#[test]
fn check_fails_if_the_only_admitted_group_is_of_a_kind_that_memberof_leaves_out() {
    let ldap = directory();
    let group = LdapServer::group_dn("unique");
    let member = LdapServer::user_dn("ana");
    ldap.change(&format!(
        "dn: {group}\nobjectClass: groupOfUniqueNames\nuniqueMember: {member}"
    ));
    let site = Site::new(&ldap_section(&ldap, &format!("admit = '{group}'")));

    let printed = site.ctl("ldap check").exits(1, "nobody can log in").both();

    assert!(printed.contains("no user shows the group cn=unique"));
}

#[test]
fn the_servers_check_contacts_nobody() {
    let ldap = directory();
    let connections = || ldap.log().matches("ACCEPT").count();
    let before = connections();
    let site = Site::new(&ldap_section(&ldap, ""));

    site.program("ems-server")
        .arg("--check")
        .exits(0, "is valid");

    assert_eq!(connections(), before);
}

/// It answers the first request of each connection with these bytes.
fn server_that_says(reply: Vec<u8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("ldap://{}", listener.local_addr().unwrap());

    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            drop(stream.read(&mut [0; 1000]));
            drop(stream.write_all(&reply));
        }
    });
    url
}

fn nested(depth: usize) -> Vec<u8> {
    let header =
        |level: usize| [[0x30, 0x84].as_slice(), &(level as u32 * 6).to_be_bytes()].concat();
    (0..depth).rev().flat_map(header).collect()
}

#[test]
fn a_malformed_reply_fails_that_login_alone() {
    let ldap = LdapServer::open_ldap("");

    for (reply, is_insecure) in [
        (b"\x30\x00".to_vec(), true),
        (b"\x30\x05\x02\x01\x01\x61\x00".to_vec(), true),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n".to_vec(), true),
        (nested(100_000), false),
    ] {
        let changes = format!(
            "url = '{}'\ninsecure = {is_insecure}",
            server_that_says(reply)
        );
        let site = Site::new(&ldap_section(&ldap, &changes));
        let server = site.server();
        site.add_user("local");

        server.try_login("ana", PASSWORD).is(503);

        server.wait_for_log("ldap.corp.url: ");
        server.login("local");
        site.ctl("ldap check").exits(1, "ldap.corp.url: ");
    }
}
