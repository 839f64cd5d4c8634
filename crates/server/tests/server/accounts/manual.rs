//! The commands of the manual's two pages, as they are written.

use std::path::Path;

use ems_testkit::{
    Browser, Database, PASSWORD, Program, Server, assert_promises_are_kept, built, code_block,
    code_blocks, scratch,
};

use super::{choose_password, log_in};

const SIGNIN: &str = "http://id.localhost:8080";

pub(crate) fn in_project(program: Program, folder: &Path, database: &Database) -> Program {
    let programs = built("emsctl").parent().unwrap().display().to_string();

    program
        .env("PATH", format!("{programs}:/usr/bin:/bin"))
        .env("EMS_DATABASE_URL", &database.url)
        .env("EMS_PASSWORDS_COST", "4")
        .in_folder(folder)
}

pub(crate) fn run(commands: &str, folder: &Path, database: &Database) -> String {
    let shell = Program::new("bash").args(["-ec", commands]);
    in_project(shell, folder, database).ok().stdout
}

#[test]
fn the_page_on_links_and_expiry_does_what_it_says() {
    let folder = scratch();
    let toml = format!("signin.url = '{SIGNIN}'");
    std::fs::write(folder.path().join("ems.toml"), toml).unwrap();
    let commands = code_blocks("docs/accounts.md", "sh").concat();

    let printed = run(&commands, folder.path(), &Database::empty());

    assert_promises_are_kept(&commands, &printed);
}

#[test]
fn the_page_on_second_factors_does_what_it_says() {
    let page = "docs/second-factor.md";
    let folder = scratch();
    let database = Database::empty();
    std::fs::write(folder.path().join("ems.toml"), code_block(page, "toml")).unwrap();
    let [prepare, invite, reset] = code_blocks(page, "sh").try_into().unwrap();

    let mut printed = run(&prepare, folder.path(), &database);
    let program = Program::new(built("ems-server"));
    let server = Server::start(in_project(program, folder.path(), &database));

    printed += &run(&invite, folder.path(), &database);

    let browser = Browser::new(&server);
    let link = printed.lines().find(|line| line.starts_with(SIGNIN));
    choose_password(&browser, link.unwrap(), PASSWORD);
    let eva = browser.confirm_enrolment(&browser.sign_in(SIGNIN, "eva"));
    log_in(&server, "eva", &eva.phone.next_code()).is(201);

    printed += &run(&reset, folder.path(), &database);
    assert_promises_are_kept(&format!("{prepare}{invite}{reset}"), &printed);
}
