//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_config::UpstreamUrl;

use super::location::{link_on_site, refresh_link};

/// A link that is rewritten becomes a path, which no browser can take for a host.
pub fn link_in_reply(text: &str) {
    let site = UpstreamUrl::parse("https://wiki.example");
    let upstream = UpstreamUrl::parse("http://127.0.0.1:9000/app");
    assert!(site.is_ok() && upstream.is_ok());
    let (Ok(site), Ok(upstream)) = (site, upstream) else {
        return;
    };

    for link in [text, refresh_link(text)] {
        if let Some(path) = link_on_site(link, &site, &upstream) {
            assert!(path.starts_with('/') && !path[1..].starts_with(['/', '\\', '\t']));
        }
    }
}
