//! Browser sign-in, request by request.

mod account;
mod codes;
mod cookies;
mod form;
mod logout;
mod pages;
mod revocation;
mod way_back;

use ems_testkit::{Browser, Server, Site, Upstream};

const ID: &str = "https://id.test";
const WIKI: &str = "https://wiki.test";
const NOTES: &str = "https://notes.test";

/// The sites Wiki and Notes for the group `staff`, whose member is `ana`. `bob` is in no group.
/// Wiki has the public endpoint `/open`.
struct Company {
    site: Site,
    server: Server,
    upstream: Upstream,
}

impl Company {
    fn new() -> Self {
        Self::with(Upstream::echo(), "")
    }

    /// `toml` comes before any section.
    fn with(upstream: Upstream, toml: &str) -> Self {
        let site = Site::new(&configuration(&upstream, toml));
        let server = site.server();

        site.ctl("group add staff").ok();
        site.ctl("group grant staff Wiki Notes").ok();
        site.add_user("ana --group staff");
        site.add_user("bob");

        Self {
            site,
            server,
            upstream,
        }
    }

    fn browser(&self) -> Browser {
        Browser::new(&self.server)
    }

    /// A browser that has signed in to Wiki.
    #[track_caller]
    fn browser_of(&self, name: &str) -> Browser {
        let browser = self.browser();
        assert_eq!(browser.sign_in(WIKI, name).url, format!("{WIKI}/"));
        browser
    }

    fn rows(&self, table: &str) -> String {
        let query = format!("SELECT count(*) FROM ems.{table}");
        self.site.database.sql(&query).trim().to_owned()
    }
}

fn configuration(upstream: &Upstream, toml: &str) -> String {
    let upstream = &upstream.url;

    format!(
        "{toml}
         signin.url = '{ID}'
         authorization.'Wiki.Open'.public = true
         [sites]
         Wiki = {{ url = '{WIKI}', upstream = '{upstream}', endpoints.Open = '* open' }}
         Notes = {{ url = '{NOTES}', upstream = '{upstream}' }}"
    )
}
