//! API tokens, on sites and on the API.

mod limits;
mod sending;

use ems_testkit::{ApiToken, Server, Site, Upstream};

use crate::sites::wiki;

/// A token of the user `deploy`, who may use Wiki and Reports.
fn with_token(upstream: &Upstream, toml: &str) -> (Site, Server, ApiToken) {
    let (site, server) = wiki(upstream, toml);
    site.ctl("group grant staff Reports").ok();
    site.ctl("user add deploy --no-password --group staff").ok();

    let token = site.add_token("deploy ci");
    (site, server, token)
}
