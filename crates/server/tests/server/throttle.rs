//! The limits on guessing, on signups and on hashing.

use ems_testkit::{Client, PASSWORD, Server, Site, in_parallel, wait_until};
use serde_json::json;

use crate::{OPEN_SIGNUP, count, serve, try_signup};

const BEHIND_PROXY: &str = "server.trusted_proxies = ['127.0.0.1']\n";

/// A client whose requests a proxy reports as coming from this address.
fn from(client: &Client, address: &str) -> Client {
    client.with("X-Forwarded-For", address)
}

/// The statuses of thirty wrong logins at once, spread over two servers and two spellings.
fn guess_in_parallel(servers: [&Server; 2], name: &str) -> Vec<u16> {
    let spellings = [name.to_owned(), name.to_uppercase()];
    in_parallel(30, |number| {
        let server = servers[number % 2];
        let spelling = &spellings[number / 15];
        server.try_login(spelling, "wrong").status
    })
}

#[test]
fn ten_failures_are_the_limit_across_servers_restarts_and_parallel_attempts() {
    let (site, first) = serve("");
    let second = site.server();
    site.add_user("ana");

    for name in ["ana", "nobody"] {
        let statuses = guess_in_parallel([&first, &second], name);
        assert_eq!(count(&statuses, 401), 10, "{name}");
        assert_eq!(count(&statuses, 429), 20, "{name}");
    }

    first.stop();
    let server = site.server();
    let known = server
        .try_login("ana", PASSWORD)
        .refused(429, "failed logins");
    let unknown = server
        .try_login("nobody", PASSWORD)
        .refused(429, "failed logins");
    assert_eq!(known.text, unknown.text);
    assert_eq!(known.json()["error"], "Too many requests");
    let retry_after: u32 = known.header("retry-after").unwrap().parse().unwrap();
    assert!((800..=900).contains(&retry_after));

    let audited = site.database.sql(
        "SELECT action, count(*) FROM ems.audit WHERE action LIKE 'login%' GROUP BY 1 ORDER BY 1",
    );
    assert_eq!(audited, "login.failure|20\nlogin.lockout|2");

    site.ctl("user unlock ANA").exits(0, "10 failed logins");
    site.ctl("user unlock anna").exits(1, "did you mean");
    server.login("ana");

    site.database
        .sql("UPDATE ems.attempts SET at = at - interval '15 minutes'");
    server.try_login("nobody", "wrong").is(401);
}

#[test]
fn successful_logins_are_never_counted_even_many_at_once() {
    let (site, server) = serve("passwords.cost = 7");
    site.add_user("ana");
    for _ in 0..9 {
        server.try_login("ana", "wrong").is(401);
    }

    let statuses = in_parallel(30, |_| server.try_login("ana", PASSWORD).status);

    assert_eq!(statuses, [201; 30]);
    assert_eq!(site.database.sql("SELECT count(*) FROM ems.attempts"), "9");
}

#[test]
fn a_refusal_comes_before_any_hashing() {
    let (site, server) = serve("throttle.per_name_and_address = 1");
    server.try_login("ana", "wrong").is(401);
    // One hash at this cost would outlast the client's timeout.
    site.configure("throttle.per_name_and_address = 1\npasswords.cost = 20");
    server.reload();

    let statuses = in_parallel(8, |_| server.try_login("ana", "wrong").status);

    assert_eq!(statuses, [429; 8]);
}

#[test]
fn a_stranger_cannot_lock_the_owner_out_where_they_have_logged_in() {
    let (site, server) = serve(&format!(
        "{BEHIND_PROXY}throttle = {{ per_name = 6, per_address = 4 }}"
    ));
    site.add_user("ana");
    site.add_user("bob");
    let home = from(&server, "192.0.2.1");
    let elsewhere = from(&server, "192.0.2.2");
    home.login("ana");

    // The name reaches its limit.
    for number in 0..6 {
        let stranger = from(&server, &format!("198.51.100.{number}"));
        stranger.try_login("ana", "wrong").is(401);
    }
    elsewhere.try_login("ana", PASSWORD).is(429);

    // So does the owner's address.
    for number in 0..4 {
        home.try_login(&format!("other{number}"), "wrong").is(401);
    }
    home.try_login("bob", PASSWORD).is(429);

    home.login("ana");
}

#[test]
fn a_wrong_current_password_counts_as_a_failed_login() {
    let (_site, server) = serve("throttle.per_name_and_address = 2");
    let ana = server.user("ana", &[]);

    for (current, status) in [("a", 401), ("b", 401), (PASSWORD, 429)] {
        let change = json!({"password": PASSWORD, "currentPassword": current});
        ana.put("/users/me", change).is(status);
    }
}

#[test]
fn signups_are_limited_for_each_address_and_a_64_is_one() {
    let (_site, server) = serve(&format!(
        "{BEHIND_PROXY}throttle.signups_per_address = 3\n{OPEN_SIGNUP}"
    ));
    let signup_from = |address: &str| try_signup(&from(&server, address), address);

    let statuses = in_parallel(8, |number| {
        signup_from(&format!("2001:db8:0:1:{number}::1")).status
    });

    assert_eq!(count(&statuses, 201), 3);
    assert_eq!(count(&statuses, 429), 5);
    signup_from("2001:db8:0:2::1").is(201);
}

#[test]
fn an_untrusted_peer_cannot_choose_its_address_and_is_warned_of() {
    let (site, server) = serve("throttle.per_name_and_address = 2");

    for (address, status) in [("192.0.2.1", 401), ("192.0.2.2", 401), ("192.0.2.3", 429)] {
        from(&server, address).try_login("ana", "x").is(status);
    }

    let audited = site.database.sql("SELECT DISTINCT address FROM ems.audit");
    assert_eq!(audited, "127.0.0.1");
    assert_eq!(server.log().matches("server.trusted_proxies").count(), 1);
}

fn serve_with_confined_master() -> (Site, Server) {
    serve(&format!(
        "{BEHIND_PROXY}keys.master_networks = ['192.0.2.0/24']"
    ))
}

#[test]
fn wrong_master_secrets_are_limited_for_each_address_across_servers() {
    let (site, server) = serve_with_confined_master();
    let other_server = site.server();
    let guesser = from(&server, "192.0.2.1");
    guesser.master().get("/users").is(200);

    let statuses = in_parallel(60, |number| {
        let path = ["/users", "/_ems/metrics"][number % 2];
        let guess = guesser.with_key("Master-Secret", &number.to_string());
        guess.get(path).status
    });
    assert_eq!(count(&statuses, 401), 50);
    assert_eq!(count(&statuses, 429), 10);

    wait_until("the right one to be refused too", || {
        guesser.master().get("/users").status == 429
    });
    let at_other_server = from(&other_server, "192.0.2.1").master();
    at_other_server.get("/users").refused(429, "MasterSecrets");

    guesser.get("/version").is(200);
    from(&server, "192.0.2.2").master().get("/users").is(200);
}

#[test]
fn outside_its_networks_the_master_secret_is_refused_like_a_wrong_one() {
    let (_site, server) = serve_with_confined_master();
    from(&server, "192.0.2.2").master().get("/users").is(200);
    let outside = from(&server, "198.51.100.1");

    let right = outside
        .master()
        .get("/users")
        .refused(401, "master_networks");
    let wrong = outside.with_key("Master-Secret", "wrong").get("/users");

    assert_eq!(wrong.text, right.text);
}

#[test]
fn past_the_hashing_queue_a_login_gets_503() {
    let (_site, server) = serve("passwords.cost = 10\nserver.hashing_queue = 2");

    let replies = in_parallel(20, |number| server.try_login(&number.to_string(), "wrong"));

    let mut turned_away = replies.iter().filter(|reply| reply.status == 503);
    assert!(turned_away.any(|reply| reply.header("retry-after").is_some()));
    assert!(replies.iter().any(|reply| reply.status == 401));
    for reply in replies {
        assert!([401, 503].contains(&reply.status), "{reply:?}");
    }
}

#[test]
fn the_count_follows_the_account_through_renames() {
    let (site, server) = serve(&format!("throttle.per_name_and_address = 3\n{OPEN_SIGNUP}"));
    let ana = server.signup("ana");

    for (status, next_name) in [(401, "b"), (401, "c"), (401, "d"), (429, "e")] {
        let guess = json!({"password": PASSWORD, "currentPassword": "wrong"});
        ana.put("/users/me", guess).is(status);
        ana.put("/users/me", json!({"username": next_name})).is(200);
    }

    server.try_login("e", PASSWORD).is(429);
    site.ctl("user unlock e").exits(0, "3 failed logins");
    server.login("e");
}
