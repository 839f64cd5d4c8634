//! A password moves when the old server accepts it at a user's first login here.

use ems_testkit::{Client, Server, Signal, Site, in_parallel};
use serde_json::Value;

use super::{RENAME, StandIn, edit_old, old_user};

/// ana, bob and robert are imported, and `local` and `passwordless` are not.
struct Migration {
    /// Sends the keys that the old server wants.
    client: Client,
    server: Server,
    old: StandIn,
    site: Site,
}

impl Migration {
    fn begin() -> Self {
        let site = Site::new("");
        let old = StandIn::start(&site, &[("APPLICATION_ID", "shop"), ("APP_SECRET", "app")]);
        old.import(&site, RENAME)
            .env("EMS_SOURCE_APPLICATION_ID", "shop")
            .ok();
        site.add_user("local");
        site.ctl("user import -")
            .stdin("username\npasswordless")
            .ok();

        site.configure(&format!(
            "migration.login_url = '{}/users/login'\nthrottle.per_name_and_address = 3",
            old.url
        ));
        let server = site.server();
        let client = server
            .with_key("Application-Id", "shop")
            .with_key("App-Secret", "app");

        Self {
            client,
            server,
            old,
            site,
        }
    }

    fn yet_to_move(&self) -> Value {
        let mut status = self.site.ctl("status --json").ok().json();
        status["passwords_yet_to_move"].take()
    }

    #[track_caller]
    fn assert_no_password_is_logged_or_stored(self) {
        let log = self.server.stop().both();
        assert!(!log.contains("old password"));
        assert!(!self.site.database.dump().contains("old password"));
    }
}

#[test]
fn a_password_moves_at_the_first_login_and_only_an_imported_users_is_sent() {
    let migration = Migration::begin();
    let client = &migration.client;
    assert_eq!(migration.yet_to_move(), 3);

    let refusal = client.try_login("robert", "wrong").is(401).text;
    for name in ["local", "passwordless", "nobody"] {
        assert_eq!(client.try_login(name, "not to be sent").text, refusal);
    }

    let password = "another old password";
    client.master().try_login("robert", password).is(201);
    client.try_login("robert", "wrong").is(401);
    client.try_login("ROBERT", password).is(201);

    // Only his first two attempts went there, under the name that he has there.
    assert_eq!(migration.old.logins(), ["Bob"; 2]);

    assert_eq!(migration.yet_to_move(), 2);
    let list = migration.site.ctl("user list --yet-to-move --json").ok();
    let waiting = list.json();
    let waiting = waiting.as_array().unwrap();
    let names: Vec<_> = waiting.iter().map(|user| &user["username"]).collect();
    assert_eq!(names, ["ana", "bob"]);

    migration.assert_no_password_is_logged_or_stored();
}

#[test]
fn a_login_by_a_name_that_has_passed_to_someone_else_there_counts_as_a_failure() {
    let migration = Migration::begin();
    let client = &migration.client;
    edit_old(&migration.site, |data| {
        data["users"][1]["_id"] = old_user(7, "")["_id"].take();
    });

    let statuses = in_parallel(5, |_| client.try_login("bob", "bob's old password").status);

    let throttled = statuses.iter().filter(|status| **status == 429).count();
    assert_eq!(throttled, 2);
    assert_eq!(migration.old.logins().len(), 3);
    migration.assert_no_password_is_logged_or_stored();
}

#[test]
fn without_the_old_server_only_passwords_that_have_moved_can_be_checked() {
    let mut migration = Migration::begin();
    let client = &migration.client;
    client.try_login("robert", "another old password").is(201);

    migration.old.process.signal(Signal::KILL);
    migration.old.process.wait();

    // More often than the throttle allows failures.
    for _attempt in 0..5 {
        client
            .try_login("ana", "ana's old password")
            .refused(503, "cannot be checked");
    }
    client.try_login("robert", "another old password").is(201);
    migration.assert_no_password_is_logged_or_stored();
}

#[test]
fn a_login_url_that_leads_back_to_us_does_not_loop() {
    let site = Site::new("");
    StandIn::start(&site, &[]).import(&site, RENAME).ok();
    let server = site.server();
    site.configure(&format!(
        "migration.login_url = '{}/users/login'",
        server.url
    ));
    server.reload();

    server.try_login("ana", "ana's old password").is(401);

    server.wait_for_log("leads back to ems");
}

#[test]
fn only_the_first_session_is_recorded_as_the_old_servers() {
    let migration = Migration::begin();

    for _ in 0..2 {
        let login = migration.client.try_login("robert", "another old password");
        login.is(201);
    }

    let methods = "SELECT login_method FROM ems.sessions ORDER BY created";
    assert_eq!(migration.site.database.sql(methods), "old_server\npassword");
}

#[test]
fn status_says_how_many_users_have_yet_to_move() {
    let migration = Migration::begin();

    let status = migration.site.ctl("status");

    status.exits(0, "3 users from RAD Server with no password here");
}
