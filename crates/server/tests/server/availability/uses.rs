//! Sessions that are in use do not idle out while their uses cannot be written.

use std::time::{Duration, Instant};

use ems_testkit::{Login, Postgres, wait_until};

use super::traffic::country;
use super::{READ_ONLY, ctl_despite_read_only, site_on};

const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

fn keep_using(session: &Login, time: Duration) {
    let began = Instant::now();

    while began.elapsed() < time {
        session.get("/country").is(200);
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[test]
fn uses_are_kept_through_an_outage_that_is_longer_than_the_idle_timeout() {
    let postgres = Postgres::start(&[]);
    let site = site_on(&postgres, "sessions.idle_timeout = '4s'");
    site.ctl("group add staff").ok();
    let first = site.server();
    let second = site.server();
    let active = first.user("ana", &[]);
    let idle = first.login("ana");
    idle.get("/country").is(200);

    postgres.set(READ_ONLY, "on");
    keep_using(&active, IDLE_TIMEOUT + Duration::from_secs(1));

    // A change to the user makes the server look the session up again.
    ctl_despite_read_only(&site, "group add-user staff ana").ok();
    active.get("/country").is(200);

    // And so does a gap in the changes, which empties the cache.
    let gap = "UPDATE ems.head SET revision = revision + 2";
    site.database.sql(&format!("SET {READ_ONLY} = off; {gap}"));
    active.get("/country").is(200);

    postgres.set(READ_ONLY, "off");
    keep_using(&active, IDLE_TIMEOUT);

    assert_eq!(country(&second, &active.token), 200);
    assert_eq!(country(&second, &idle.token), 401);
    idle.get("/country").is(401);
}

#[test]
fn idle_sessions_are_not_swept_in_the_first_minute_of_a_lease() {
    let site = ems_testkit::Site::new("");
    site.add_user("ana");
    site.database.sql(
        "INSERT INTO ems.sessions (token_hash, user_id, last_used)
             SELECT sha256('idle'), id, '2001-01-01' FROM ems.users;
         INSERT INTO ems.changes (kind, at) VALUES ('rules', '2001-01-01')",
    );

    let _server = site.server();

    // The same sweep deletes this record, after the sessions.
    let old_records = "SELECT count(*) FROM ems.changes WHERE at < '2002-01-01'";
    wait_until("the sweep", || site.database.sql(old_records) == "0");
    assert_eq!(site.database.sql("SELECT count(*) FROM ems.sessions"), "1");
}
