//! `emsctl status`

use anyhow::Result;
use ems_domain::format_time;
use ems_store::{ServerStatus, TenantScope};
use serde_json::{Value, json};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table};

pub(crate) async fn run(context: &Context) -> Result<Outcome> {
    let database = context.database().await?;
    let store = database.store();

    let mut migrations = store.schema_status().await?.applied;
    let schema = migrations.pop().unwrap_or_default();
    let (revision, servers) = store.servers().await?;
    let users = database.directory.count_users().await?;

    let scope = match context.tenant {
        Some(_) => TenantScope::This,
        None => TenantScope::All,
    };
    let yet_to_move = database.directory.count_yet_to_move(scope).await?;

    if context.json {
        output::json(&json!({
            "database": store.to_string(),
            "schema": schema,
            "revision": revision,
            "users": users,
            "passwords_yet_to_move": yet_to_move,
            "servers": servers_json(&servers),
        }))?;
        return Ok(Outcome::Done);
    }

    let mut summary = Table::without_header();
    summary.property("Database", store);
    summary.property("Schema", schema);
    summary.property("Revision", revision);
    summary.property("Users", users);

    if yet_to_move > 0 || database.directory.has_imported_users().await? {
        let users = output::count(yet_to_move, "user");
        let text = format!("{users} from RAD Server with no password here");
        summary.property("Yet to move", text);
    }

    let running = servers.iter().filter(|server| server.has_lease).count();
    summary.property("Servers", format!("{running} running"));
    summary.print()?;

    if !servers.is_empty() {
        output::line("")?;
        servers_table(&servers).print()?;
    }
    Ok(Outcome::Done)
}

fn servers_json(servers: &[ServerStatus]) -> Value {
    let to_json = |server: &ServerStatus| {
        json!({
            "id": server.id,
            "host": server.host,
            "address": server.address,
            "version": server.version,
            "started": format_time(server.started),
            "live": server.has_lease,
            "grace_until": server.grace_until.map(format_time),
            "revision": server.revision,
            "configuration": server.configuration,
            "configuration_differs": server.differs_from(servers),
        })
    };
    servers.iter().map(to_json).collect()
}

/// The database cannot tell whether a server without a lease is reading through, cut off or gone.
fn state(server: &ServerStatus) -> String {
    let lost = format!("lease lost at {}", output::time(server.lease_until));

    match server.grace_until.map(output::time) {
        None if server.has_lease => "running".to_owned(),
        None => format!("{lost}; may be reading through"),
        Some(until) if server.has_lease => format!("running; its grace would end at {until}"),
        Some(until) => format!("{lost}; may be in its grace until {until}"),
    }
}

fn servers_table(servers: &[ServerStatus]) -> Table {
    let mut table = Table::new([
        "HOST",
        "ADDRESS",
        "VERSION",
        "STATE",
        "REVISION",
        "CONFIGURATION",
    ]);

    for server in servers {
        let configuration = if server.differs_from(servers) {
            format!("{} (differs)", server.configuration)
        } else {
            server.configuration.clone()
        };

        table.row([
            &server.host,
            &server.address,
            &server.version,
            &state(server),
            &server.revision.to_string(),
            &configuration,
        ]);
    }
    table
}
