//! What real RAD Server projects need: their rules, prefixes, tenants, clients and Delphi code.

mod bare_verbs;
mod clients;
mod fixed_headers;
mod old_server;
mod own_record;
mod pascal;
mod prefixes;
mod tenants;

use ems_testkit::{Client, Site, Upstream};

const TENANTS_ON: &str = "[Server.Tenants]\nMultiTenantMode=1\n";
const TENANT_ID: &str = "AAAAAAAA-0000-4000-8000-00000000000A";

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

fn add_tenant(site: &Site, secret: &str) {
    let command = site.ctl(&format!("tenant add acme --id {TENANT_ID} --secret-stdin"));
    command.stdin(secret).ok();
}

fn in_tenant(client: &Client, secret: &str) -> Client {
    client
        .with_key("Tenant-Id", TENANT_ID)
        .with_key("Tenant-Secret", secret)
}
