//! What real RAD Server projects need: their rules, prefixes, tenants, clients and Delphi code.

mod bare_verbs;
mod clients;
mod own_record;
mod prefixes;

use ems_testkit::{Site, Upstream};

/// An emsserver.ini in front of a catch-all, with `toml` layered below it.
fn project(upstream: &Upstream, ini: &str, toml: &str) -> Site {
    let site = Site::with_ini(ini);

    let base = std::fs::read_to_string(site.path("base.toml")).unwrap();
    let url = &upstream.url;
    site.write(
        "base.toml",
        format!("{base}\nserver.upstream = '{url}'\n{toml}"),
    );
    site
}
