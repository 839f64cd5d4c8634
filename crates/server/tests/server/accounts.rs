//! Second factors, password links and memberships that expire. Their part of the console is in
//! `console/accounts.rs`.

mod codes;
mod enrolment;
mod expiry;
mod keys;
mod links;
mod listings;
pub(crate) mod manual;
mod older_servers;
mod prompts;
mod ways_in;

use std::time::{Duration, SystemTime};

use ems_testkit::{Browser, Client, Enrolled, PASSWORD, Page, Reply, Server, Site, Upstream};
use serde_json::{Value, json};

pub(crate) const ID: &str = "https://id.test";
const WIKI: &str = "https://wiki.test";

pub(crate) const KEY: &str = "keys.encryption_key = 'the first key of the tests'";
const REQUIRED: &str = "second_factor.required_for = ['Admin']";

/// Long enough for a slow machine to send a request before the end.
const SHORT: &str = "6s";

/// A sweep passes over a group that is locked.
const NO_SWEEP: &str = "SELECT FROM ems.groups FOR NO KEY UPDATE";

/// The site Wiki for the group `staff`, whose member is `ana`. The group `admin` is empty.
struct Office {
    site: Site,
    server: Server,
    upstream: Upstream,
}

impl Office {
    /// `toml` has no section.
    fn new(toml: &str) -> Self {
        Self::with(Upstream::echo(), &format!("{KEY}\n{toml}"))
    }

    fn with(upstream: Upstream, toml: &str) -> Self {
        let site = Site::new(&configuration(&upstream, toml));
        let server = site.server();

        site.ctl("group add admin").ok();
        site.ctl("group add staff").ok();
        site.ctl("group grant staff Wiki Reports").ok();
        site.add_user("ana --group staff");

        Self {
            site,
            server,
            upstream,
        }
    }

    fn reconfigure(&self, toml: &str) {
        self.site.configure(&configuration(&self.upstream, toml));
        self.server.reload();
    }

    fn browser(&self) -> Browser {
        Browser::new(&self.server)
    }

    #[track_caller]
    fn enrol(&self, name: &str) -> Enrolled {
        self.browser().enrol(ID, name)
    }

    /// So that a test need not wait for the next step.
    fn forget_last_code(&self, enrolled: &Enrolled) {
        self.sql("UPDATE ems.second_factors SET last_step = 0");
        enrolled.phone.forget_last_code();
    }

    fn sql(&self, statements: &str) -> String {
        self.site.database.sql(statements)
    }

    fn rows(&self, table: &str) -> String {
        self.sql(&format!("SELECT count(*) FROM ems.{table}"))
    }

    /// Oldest first.
    fn audit(&self, action: &str) -> Vec<Value> {
        let entries = self.sql(&format!(
            "SELECT coalesce(json_agg(audit ORDER BY id), '[]') FROM ems.audit
             WHERE action = '{action}'"
        ));
        serde_json::from_str(&entries).unwrap()
    }

    fn link(&self, name: &str) -> String {
        let printed = self.site.ctl(&format!("user link {name}")).ok();
        printed.stdout.trim().to_owned()
    }

    /// None of these is in the log, which has every request, or anywhere in the database.
    #[track_caller]
    fn assert_kept_secret(self, secrets: &[&str]) {
        let stored = self.site.database.dump();
        let log = self.server.stop().both();
        assert!(log.contains("answered") && stored.contains("user.add"));

        for secret in secrets {
            let mut words = log.split(|c: char| !c.is_alphanumeric());
            let is_short = secret.len() < 10;

            // Six digits can be a part of a time or an id.
            if is_short {
                assert!(!words.any(|word| word == *secret), "{secret}");
                assert!(!stored.contains(&format!("\"{secret}\"")), "{secret}");
            } else {
                assert!(
                    !log.contains(secret) && !stored.contains(secret),
                    "{secret}"
                );
            }
        }
    }
}

fn configuration(upstream: &Upstream, toml: &str) -> String {
    format!(
        "{toml}
         signin.url = '{ID}'
         log.requests = 'all'
         sites.Wiki = {{ url = '{WIKI}', upstream = '{}' }}",
        upstream.url
    )
}

#[track_caller]
fn log_in(client: &Client, name: &str, code: &str) -> Reply {
    let body = json!({"username": name, "password": PASSWORD, "code": code});
    client.post("/users/login", body)
}

#[track_caller]
fn assert_factor_required(reply: Reply, says: &str) {
    let body = reply.refused(401, says).json();

    assert_eq!(body["error"], "Second factor required");
    assert_eq!(body.get("sessionToken"), None);
}

#[track_caller]
pub(crate) fn choose_password(browser: &Browser, link: &str, password: &str) -> Page {
    let fields = [("new_password", password), ("repeated_password", password)];
    browser.post_as_is(link, &fields)
}

/// Makes a token on the account page.
#[track_caller]
fn make_own_token(browser: &Browser) -> String {
    let fields = [
        ("do", "make-token"),
        ("name", "laptop"),
        ("site", "Wiki"),
        ("password", PASSWORD),
    ];
    let page = browser.submit(&browser.open(ID), &fields);
    page.between("id=\"token\">", "<")
}

fn status_with_token(server: &Server, token: &str) -> u16 {
    server
        .bearer(token)
        .with("Host", "wiki.test")
        .get("/")
        .status
}

/// Gives ana the group `staff` for this long, and returns when that ends.
#[track_caller]
fn join_staff_for(office: &Office, length: &str) -> SystemTime {
    let command = format!("--json group add-user staff ana --for {length}");
    let group = office.site.ctl(&command).ok().json();

    let ends = group["_meta"]["members_until"].as_object().unwrap();
    humantime::parse_rfc3339(ends.values().next().unwrap().as_str().unwrap()).unwrap()
}

fn sleep_until(time: SystemTime) {
    while let Ok(left) = time.duration_since(SystemTime::now()) {
        std::thread::sleep(left.max(Duration::from_millis(1)));
    }
}
