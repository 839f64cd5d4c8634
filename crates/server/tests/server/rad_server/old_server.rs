//! The stand-in as an old server with tenants, which keeps its packages behind the gateway.

use ems_testkit::{Program, Site, repository, wait_for};

use super::{TENANT_ID, add_tenant, in_tenant};

#[test]
fn an_old_server_gets_its_app_secret_and_the_tenant_that_it_checks() {
    let old = Program::new(repository("examples/rad_server_stand_in.py"))
        .arg(repository("examples/rad_server_data.json"))
        .arg("0")
        .env("MASTER_SECRET", "the old master secret")
        .env("APP_SECRET", "the old app secret")
        .env("TENANT_ID", TENANT_ID)
        .env("TENANT_SECRET", "a secret")
        .spawn();
    let url = wait_for("the stand-in", || old.listening_url());

    let mut toml = format!(
        "tenants.enabled = true\naccess.default = 'public'\nserver.upstream = '{url}'\n\
         resources.Stores.anonymous_tenant = true\n"
    );
    let site = Site::new(&toml);
    add_tenant(&site, "a secret");
    let server = site.server();
    let acme = in_tenant(&server, "a%20secret");

    let app_secret = "server.upstream_headers.X-Embarcadero-App-Secret = 'the old app secret'\n";
    for (line, stores, orders) in [
        ("", 401, 401),
        (app_secret, 200, 401),
        ("server.pass_tenant = true\n", 200, 200),
    ] {
        toml += line;
        site.configure(&toml);
        server.reload();

        server.get("/stores").is(stores);
        acme.get("/orders").is(orders);
    }
}
