//! Figures, logins over time, and the servers.

use std::time::Duration;

use ems_store::{ServerStatus, TenantScope};
use maud::{Markup, html};

use super::View;
use crate::console::chart;
use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::http::error::ApiError;
use crate::pages::widgets::{Tone, table, tag, text, time};

const DAYS: u32 = 30;

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let store = &request.state.store;
    let directory = &request.directory;
    let policy = request.policy();

    let users = directory.count_users().await? as usize;
    let groups = directory.count_groups().await? as usize;
    let findings = store.lint(policy).await?.len();

    let days = store.logins_by_day(directory.tenant(), DAYS).await?;
    let (revision, servers) = store.servers().await?;
    let yet_to_move = directory.count_yet_to_move(TenantScope::All).await?;

    let content = html! {
        div.tiles {
            (tile("users", users, "user"))
            (tile("groups", groups, "group"))
            (tile("access", policy.rules().len(), "rule"))
            (tile("access#findings", findings, "finding"))
        }
        section {
            h2 { "Logins in the last " (DAYS) " days" }
            (chart::logins(&days))
            @if yet_to_move > 0 {
                p.muted { "Users from RAD Server whose password has yet to move: " (yet_to_move) }
            }
        }
        section {
            h2 { "Servers" }
            (server_table(&servers, revision))
        }
    };

    Ok(View::new("Overview", content))
}

fn tile(page: &str, count: usize, noun: &str) -> Markup {
    html! {
        a href=(link(page, &[])) {
            b { (count) }
            (noun) @if count != 1 { "s" }
        }
    }
}

/// `revision` is the database's own, which a server may be behind.
fn server_table(servers: &[ServerStatus], revision: i64) -> Markup {
    let headings = [
        "Server",
        "State",
        "Revision",
        "Configuration",
        "Version",
        "Started",
    ];

    let rows = servers.iter().map(|server| {
        let state = if server.has_lease {
            tag(Tone::Good, "running")
        } else if let Some(until) = server.grace_until {
            // Rounded up, since only minutes are shown.
            let until = until + Duration::from_secs(59);
            html! { (tag(Tone::Bad, "may be in its grace")) " until " (time(until)) }
        } else {
            tag(Tone::Bad, "lease lost")
        };

        html! {
            td { (text(&server.host)) " " span.muted { (server.address) } }
            td { (state) }
            td {
                (server.revision)
                @if server.revision < revision { span.muted { " of " (revision) } }
            }
            td {
                @if server.differs_from(servers) { (tag(Tone::Doubtful, "differs")) " " }
                code { (server.configuration) }
            }
            td { (server.version) }
            td { (time(server.started)) }
        }
    });

    table(&headings, rows, "None is running.")
}
