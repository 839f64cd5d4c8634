//! The examples of the manual's two pages, with only their addresses changed.

use std::path::Path;

use ems_testkit::{
    Database, Program, assert_promises_are_kept, built, code_block, code_blocks, scratch,
};
use serde_json::json;

use super::*;
use crate::accounts::manual::{in_project, run};

fn start_server(folder: &Path, database: &Database) -> Server {
    Server::start(in_project(
        Program::new(built("ems-server")),
        folder,
        database,
    ))
}

#[test]
fn the_page_on_directories_does_what_it_says() {
    let page = "docs/ldap.md";
    let ldap = LdapServer::of_this_run();
    ldap.add_group("staff");
    ldap.add_group("sales");
    ldap.add_user("ana", &["staff", "sales"]);

    let example = code_blocks(page, "toml").remove(usize::from(!ldap.is_samba));
    let toml = example
        .replace("ldaps://dc1.example.com", &ldap.url())
        .replace("ldaps://ldap.example.com", &ldap.url())
        .replace("example.com", "ems.test")
        .replace("DC=example,DC=com", "DC=ems,DC=test")
        .replace("dc=example,dc=com", "dc=ems,dc=test");

    let folder = scratch();
    let folder = folder.path();
    std::fs::write(folder.join("ems.toml"), toml).unwrap();
    std::fs::write(folder.join("ldap.secret"), LdapServer::BIND_PASSWORD).unwrap();
    std::fs::copy(ldap.ca_file(), folder.join("corp-ca.pem")).unwrap();

    let database = Database::empty();
    let [prepare, log_in] = code_blocks(page, "sh").try_into().unwrap();
    let mut printed = run(&prepare, folder, &database);

    let server = start_server(folder, &database);
    let filled_in = log_in
        .replace("127.0.0.1:8080", &server.address)
        .replace("HER PASSWORD", DIRECTORY_PASSWORD);
    printed += &run(&filled_in, folder, &database);

    assert_promises_are_kept(&format!("{prepare}{log_in}"), &printed);
}

#[test]
fn the_page_on_providers_does_what_it_says() {
    let page = "docs/oidc.md";
    let redirect = "http://id.localhost:8080/_ems/oidc/company";
    let provider = Provider::start(redirect, json!({}));
    provider.set_account("a1", "ana", &["staff", "sales-team"]);

    let wiki = Upstream::echo();
    let toml = code_block(page, "toml")
        .replace("https://login.example.com", &provider.issuer)
        .replace("http://127.0.0.1:9000", &wiki.url);

    let folder = scratch();
    let folder = folder.path();
    std::fs::write(folder.join("ems.toml"), toml).unwrap();
    std::fs::write(folder.join("oidc.secret"), CLIENT_SECRET).unwrap();

    let database = Database::empty();
    let [prepare, look] = code_blocks(page, "sh").try_into().unwrap();
    let mut printed = run(&prepare, folder, &database);

    let server = start_server(folder, &database);
    let browser = Browser::new(&server);
    let url = "http://wiki.localhost:8080/";
    browser
        .open(&provider.log_in(&set_out(&browser, url), "a1"))
        .is_at(url);

    printed += &run(&look, folder, &database);
    assert_promises_are_kept(&format!("{prepare}{look}"), &printed);
}
