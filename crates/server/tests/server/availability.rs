//! What clients see while the database is slow, read-only, failing over or away.
//!
//! As in [`revocation`](crate::revocation), only `scripts/soak` holds the times against their
//! bounds.

mod distance;
mod durability;
mod failover;
mod grace;
mod limping;
mod round_trips;
mod standbys;
mod start;
pub(crate) mod traffic;
mod uses;

use std::time::Duration;

use ems_testkit::{Database, Link, PASSWORD, Postgres, Program, Server, Site, wait_until};

/// Country is for those who are logged in, and Reports for anyone.
pub(crate) const RULES: &str =
    "authorization.Country.users = ['*']\nauthorization.Reports.public = true\n";

const GRACE: &str = "database.outage_grace = '5m'\n";

/// From the end of a trouble to the return of service.
const RETURN: Duration = Duration::from_secs(2);

const READ_ONLY: &str = "default_transaction_read_only";

fn site_on(postgres: &Postgres, toml: &str) -> Site {
    Site::on(postgres.database(), &format!("{RULES}{toml}"))
}

/// `emsctl`, reaching the database by this URL.
fn ctl_through(site: &Site, url: &str, arguments: &str) -> Program {
    site.ctl(arguments).env("EMS_DATABASE_URL", url)
}

/// `emsctl` with the right to write to a database that is read-only for everyone else.
fn ctl_despite_read_only(site: &Site, arguments: &str) -> Program {
    let url = format!("{}&options=-c%20{READ_ONLY}%3Doff", site.database.url);
    ctl_through(site, &url, arguments)
}

#[track_caller]
fn wait_for_a_login(server: &Server, name: &str) {
    wait_until("a login", || {
        let status = server.try_login(name, PASSWORD).status;
        assert!([201, 503].contains(&status), "a login gave {status}");
        status == 201
    });
}

/// A primary whose commits wait for its standby.
struct SynchronousPair {
    site: Site,
    primary: Postgres,
    standby: Postgres,
    /// The site's database as the standby has it.
    copy: Database,
    replication: Link,
}

impl SynchronousPair {
    fn new(toml: &str) -> Self {
        let mut primary = Postgres::start(&[]);
        let site = site_on(&primary, toml);
        let standby = primary.standby();

        let replication = Link::to(&site.database);
        standby.follow(replication.host());
        primary.wait_for_standby();

        Self {
            copy: standby.copy_of(&site.database),
            site,
            primary,
            standby,
            replication,
        }
    }
}
