//! Figures, logins over time, and the servers.

use maud::html;

use super::View;
use crate::console::widgets::{table, tag, text, time};
use crate::console::{Visit, chart, link};
use crate::http::error::ApiError;

const DAYS: u32 = 30;

pub(super) async fn view(visit: &Visit<'_>) -> Result<View, ApiError> {
    let (store, directory, policy) = (&visit.state.store, &visit.directory, &visit.snapshot.policy);
    let tiles = [
        ("users", "users", directory.count_users().await? as usize),
        ("groups", "groups", directory.group_names().await?.len()),
        ("access", "rules", policy.rules().len()),
        (
            "access#findings",
            "findings",
            store.lint(policy).await?.len(),
        ),
    ];
    let days = store.logins_by_day(directory.tenant(), DAYS).await?;
    let (revision, servers) = store.servers().await?;
    let yet_to_move = directory.yet_to_move(true).await?.len();
    let rows = servers.iter().map(|server| html! {
        td { (text(&server.host)) " " span.muted { (server.address) } }
        td { @if server.has_lease { (tag("good", "running")) } @else { (tag("bad", "lost")) } }
        td { (server.revision) @if server.revision < revision { span.muted { " of " (revision) } } }
        td { @if server.differs_from(&servers) { (tag("doubtful", "differs")) " " } code { (server.configuration) } }
        td { (server.version) }
        td { (time(server.started)) }
    });
    View::new(
        "Overview",
        html! {
            div.tiles {
                @for (page, what, count) in tiles {
                    a href=(link(page, &[])) { b { (count) } (if count == 1 { what.trim_end_matches('s') } else { what }) }
                }
            }
            section {
                h2 { "Logins in the last " (DAYS) " days" }
                (chart::logins(&days))
                @if yet_to_move > 0 { p.muted { "Users from RAD Server whose password has yet to move: " (yet_to_move) } }
            }
            section {
                h2 { "Servers" }
                (table(&["Server", "State", "Revision", "Configuration", "Version", "Started"], rows, "None is running."))
            }
        },
    )
}
