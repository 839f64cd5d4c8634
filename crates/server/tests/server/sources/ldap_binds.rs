//! Which passwords reach a directory, and how wrong ones are counted.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener};

use ems_testkit::{DIRECTORY_PASSWORD, LdapServer, PASSWORD, wait_until};

use super::open_ldap::office;
use super::*;

fn binds_as(ldap: &LdapServer, name: &str) -> usize {
    let bind = format!("BIND dn=\"{}\" method", LdapServer::user_dn(name));
    ldap.log().matches(&bind).count()
}

#[test]
fn a_local_users_password_and_an_empty_one_are_never_sent() {
    let office = office("");
    office.site.add_user("ana");

    office.server.login("ana");
    for name in ["ana", "ana@ems.test", "ａｎａ"] {
        office
            .server
            .try_login(name, &format!("{PASSWORD}?"))
            .is(401);
    }
    office.server.try_login("bob", "").is(401);

    office.login("ｂｏｂ");
    assert_eq!(binds_as(&office.ldap, "ana"), 0);
    assert_eq!(binds_as(&office.ldap, "bob"), 1);
}

#[test]
fn parallel_guesses_reach_the_directory_only_up_to_the_limit() {
    let office = office("max_failures = 3");

    ems_testkit::in_parallel(20, |number| {
        let name = ["ana", "ana@ems.test"][number % 2];
        office.server.try_login(name, "wrong")
    });

    assert_eq!(binds_as(&office.ldap, "ana"), 3);
}

#[test]
fn a_known_address_is_spared_the_entrys_limit() {
    let office = office("[server]\ntrusted_proxies = ['127.0.0.1']");
    let from = |address| office.server.with("X-Forwarded-For", address);
    from("192.0.2.1")
        .try_login("ana", DIRECTORY_PASSWORD)
        .is(201);

    for _ in 0..5 {
        from("192.0.2.2").try_login("ana", "wrong").is(401);
    }

    from("192.0.2.3")
        .try_login("ana", DIRECTORY_PASSWORD)
        .is(429);
    from("192.0.2.1")
        .try_login("ana", DIRECTORY_PASSWORD)
        .is(201);
}

#[test]
fn a_known_address_is_spared_its_own_limit_with_every_spelling() {
    let office = office("[throttle]\nper_address = 2");
    office.login("ana");

    for name in ["x", "y"] {
        office.try_login(name).is(401);
    }

    office.try_login("z").is(429);
    office.try_login("bob@ems.test").is(429);
    office.login("ana@ems.test");
}

/// Passes a plain connection on. Of a bind with this password, the directory's answer is lost.
fn losing_answers_to(password: &'static str, ldap: &LdapServer) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("ldap://{}", listener.local_addr().unwrap());
    let target = ldap.plain_url().replace("ldap://", "");

    let relay = move |mut client: TcpStream, mut directory: TcpStream| {
        let mut to_client = client.try_clone()?;
        let mut answers = directory.try_clone()?;
        std::thread::spawn(move || io::copy(&mut answers, &mut to_client));

        let mut buffer = [0; 10_000];
        while let length @ 1.. = client.read(&mut buffer)? {
            let request = &buffer[..length];
            if request.ends_with(password.as_bytes()) {
                client.shutdown(Shutdown::Both)?;
            }
            directory.write_all(request)?;
        }
        io::Result::Ok(())
    };

    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let directory = TcpStream::connect(&target).unwrap();
            std::thread::spawn(move || relay(client, directory));
        }
    });
    url
}

#[test]
fn a_guess_that_gets_no_answer_counts() {
    let ldap = LdapServer::open_ldap("");
    let url = losing_answers_to("a guess", &ldap);
    let office = WithDirectory::on(
        ldap,
        &format!("url = '{url}'\ninsecure = true\nmax_failures = 2"),
    );

    let statuses = [(); 3].map(|()| office.server.try_login("ana", "a guess").status);

    assert_eq!(statuses, [503, 503, 429]);
}

#[test]
fn a_guess_counts_if_its_caller_hangs_up_while_it_is_recorded() {
    let office = office(NO_RECHECK);
    let database = &office.site.database;
    let held = database.hold("LOCK ems.audit");

    // The first answer is never read, so closing resets the connection.
    let body = r#"{"username": "ana", "password": "a guess"}"#;
    let mut stream = office.server.connect();
    write!(stream, "GET /version HTTP/1.1\r\nHost: ems\r\n\r\n").unwrap();
    stream.peek(&mut [0]).unwrap();
    let head = format!("Host: ems\r\nContent-Length: {}", body.len());
    write!(stream, "POST /users/login HTTP/1.1\r\n{head}\r\n\r\n{body}").unwrap();
    wait_until("the write", || database.waiting_for_locks() == 1);

    drop(stream);
    office.server.get("/version").is(200);
    drop(held);

    wait_until("the failure", || office.audit("login.failure").len() == 1);
}

#[test]
fn a_name_that_two_directories_have_is_tried_in_neither() {
    let other = LdapServer::open_ldap("");
    other.add_user("ana", &[]);
    other.add_user("cleo", &[]);
    let section =
        ldap_section(&other, "admit = 'anyone'\ngroups =").replace("ldap.corp", "ldap.other");
    let office = office("");
    office.configure(&(ldap_section(&office.ldap, "") + &section));

    office.try_login("ana").is(401);

    assert_eq!(binds_as(&office.ldap, "ana") + binds_as(&other, "ana"), 0);
    office.server.wait_for_log("fits several entries");
    office.login("bob");
    office.login("cleo");
    assert_eq!(office.user("cleo")["_meta"]["source"], "ldap.other");

    drop(other);
    office.try_login("bob").is(503);
}
