//! Whole applications, each under a host name of its own.

mod forward_auth;
mod headers;
mod hosts;
mod methods;
mod programs;
mod replies;

use ems_testkit::{Client, Server, Site, Upstream};

use crate::serve;

/// The site Wiki at `https://wiki.test`, for the group `staff`. `toml` goes on in its section.
pub(crate) fn wiki(upstream: &Upstream, toml: &str) -> (Site, Server) {
    let (site, server) = serve(&format!(
        "[sites.Wiki]\nurl = 'https://wiki.test'\nupstream = '{}'\n{toml}",
        upstream.url
    ));

    site.ctl("group add staff").ok();
    site.ctl("group grant staff Wiki").ok();
    (site, server)
}

pub(crate) fn on_wiki(client: &Client) -> Client {
    client.with("Host", "wiki.test")
}
