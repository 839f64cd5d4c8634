use ems_testkit::{Client, PASSWORD, in_parallel, wait_until};
use serde_json::json;

use crate::{OPEN_SIGNUP, serve};

const BEHIND_PROXY: &str = "server.trusted_proxies = ['127.0.0.1']\n";

fn from(client: &Client, address: &str) -> Client {
    client.with("X-Forwarded-For", address)
}

fn count(statuses: &[u16], status: u16) -> usize {
    statuses.iter().filter(|found| **found == status).count()
}

#[test]
fn ten_failures_are_the_limit_across_servers_restarts_and_parallel_attempts() {
    let (site, first) = serve("");
    let second = site.server();
    site.add_user("ana");
    let guess = |name: &str| {
        in_parallel(30, |number| {
            [&first, &second][number % 2]
                .try_login([name, &name.to_uppercase()][number / 15], "wrong")
                .status
        })
    };
    for name in ["ana", "nobody"] {
        let statuses = guess(name);
        assert_eq!(
            [count(&statuses, 401), count(&statuses, 429)],
            [10, 20],
            "{name}"
        );
    }
    first.stop();
    let server = site.server();
    let refusals = ["ana", "nobody"].map(|name| {
        server
            .try_login(name, PASSWORD)
            .refused(429, "failed logins")
    });
    assert_eq!(
        (&refusals[0].text, &refusals[0].json()["error"]),
        (&refusals[1].text, &json!("Too many requests"))
    );
    assert!(
        (800..=900).contains(
            &refusals[0]
                .header("retry-after")
                .unwrap()
                .parse::<u32>()
                .unwrap()
        )
    );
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
    (0..9).for_each(|_| drop(server.try_login("ana", "wrong").is(401)));
    assert_eq!(
        in_parallel(30, |_| server.try_login("ana", PASSWORD).status),
        [201; 30]
    );
    assert_eq!(site.database.sql("SELECT count(*) FROM ems.attempts"), "9");
}

#[test]
fn a_refusal_comes_before_any_hashing() {
    let (site, server) = serve("throttle.per_name_and_address = 1");
    server.try_login("ana", "wrong").is(401);
    // One hash at this cost would outlast the client's patience.
    site.configure("throttle.per_name_and_address = 1\npasswords.cost = 20");
    server.reload();
    assert_eq!(
        in_parallel(8, |_| server.try_login("ana", "wrong").status),
        [429; 8]
    );
}

#[test]
fn a_stranger_cannot_lock_the_owner_out_where_they_have_logged_in() {
    let (site, server) = serve(&format!(
        "{BEHIND_PROXY}throttle = {{ per_name = 6, per_address = 4 }}"
    ));
    site.add_user("ana");
    site.add_user("bob");
    let home = from(&server, "192.0.2.1");
    home.login("ana");
    (0..6).for_each(|number| {
        drop(
            from(&server, &format!("198.51.100.{number}"))
                .try_login("ana", "wrong")
                .is(401),
        )
    });
    from(&server, "192.0.2.2")
        .try_login("ana", PASSWORD)
        .is(429);
    (0..4).for_each(|number| drop(home.try_login(&format!("other{number}"), "wrong").is(401)));
    home.try_login("bob", PASSWORD).is(429);
    home.login("ana");
}

#[test]
fn a_wrong_current_password_counts_as_a_failed_login() {
    let (_site, server) = serve("throttle.per_name_and_address = 2");
    let ana = server.user("ana", &[]);
    let change = |current: &str| {
        ana.put(
            "/users/me",
            json!({"password": PASSWORD, "currentPassword": current}),
        )
        .status
    };
    assert_eq!(["a", "b", PASSWORD].map(change), [401, 401, 429]);
}

#[test]
fn signups_are_limited_for_each_address_and_a_64_is_one() {
    let (_site, server) = serve(&format!(
        "{BEHIND_PROXY}throttle.signups_per_address = 3\n{OPEN_SIGNUP}"
    ));
    let signup = |address: &str| {
        from(&server, address)
            .post(
                "/users/signup",
                json!({"username": address, "password": PASSWORD}),
            )
            .status
    };
    let statuses = in_parallel(8, |number| signup(&format!("2001:db8:0:1:{number}::1")));
    assert_eq!(
        [
            count(&statuses, 201),
            count(&statuses, 429),
            usize::from(signup("2001:db8:0:2::1"))
        ],
        [3, 5, 201]
    );
}

#[test]
fn an_untrusted_peer_cannot_choose_its_address_and_is_warned_of() {
    let (site, server) = serve("throttle.per_name_and_address = 2");
    assert_eq!(
        ["192.0.2.1", "192.0.2.2", "192.0.2.3"]
            .map(|address| from(&server, address).try_login("ana", "x").status),
        [401, 401, 429]
    );
    assert_eq!(
        site.database.sql("SELECT DISTINCT address FROM ems.audit"),
        "127.0.0.1"
    );
    assert_eq!(server.log().matches("server.trusted_proxies").count(), 1);
}

#[test]
fn wrong_master_secrets_are_limited_and_the_right_one_can_be_confined() {
    let (site, server) = serve(&format!(
        "{BEHIND_PROXY}keys.master_networks = ['192.0.2.0/24']"
    ));
    let (guesser, other) = (from(&server, "192.0.2.1"), site.server());
    guesser.master().get("/users").is(200);
    let statuses = in_parallel(60, |number| {
        guesser
            .with_key("Master-Secret", &number.to_string())
            .get(["/users", "/_ems/metrics"][number % 2])
            .status
    });
    assert_eq!([count(&statuses, 401), count(&statuses, 429)], [50, 10]);
    wait_until("the right one to be refused too", || {
        guesser.master().get("/users").status == 429
    });
    from(&other, "192.0.2.1")
        .master()
        .get("/users")
        .refused(429, "MasterSecrets");
    guesser.get("/version").is(200);
    from(&server, "192.0.2.2").master().get("/users").is(200);

    let outside = from(&server, "198.51.100.1");
    let refusal = outside
        .master()
        .get("/users")
        .refused(401, "master_networks");
    assert_eq!(
        outside
            .with_key("Master-Secret", "wrong")
            .get("/users")
            .text,
        refusal.text
    );
}

#[test]
fn past_the_hashing_queue_a_login_gets_503() {
    let (_site, server) = serve("passwords.cost = 10\nserver.hashing_queue = 2");
    let replies = in_parallel(20, |number| server.try_login(&number.to_string(), "wrong"));
    assert!(
        replies
            .iter()
            .any(|reply| reply.status == 503 && reply.header("retry-after").is_some())
    );
    assert!(
        replies.iter().any(|reply| reply.status == 401)
            && replies
                .iter()
                .all(|reply| [401, 503].contains(&reply.status))
    );
}

#[test]
fn the_count_follows_the_account_through_renames() {
    let (site, server) = serve(&format!("throttle.per_name_and_address = 3\n{OPEN_SIGNUP}"));
    let ana = server.signup("ana");

    let statuses = ["b", "c", "d", "e"].map(|name| {
        let guess = ana.put(
            "/users/me",
            json!({"password": PASSWORD, "currentPassword": "wrong"}),
        );
        ana.put("/users/me", json!({"username": name})).is(200);
        guess.status
    });

    assert_eq!(statuses, [401, 401, 401, 429]);
    server.try_login("e", PASSWORD).is(429);
    site.ctl("user unlock e").exits(0, "3 failed logins");
    server.login("e");
}
