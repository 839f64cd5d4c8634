//! The audit trail, latest first.

use ems_domain::{Name, parse_time};
use ems_store::{AuditAction, AuditFilter};
use maud::html;

use super::View;
use crate::console::widgets::{pager, table, tag, text, text_field, time};
use crate::console::{Visit, link};
use crate::http::error::ApiError;

const PAGE_SIZE: usize = 50;
const LONGEST_CHANGE: usize = 2_000;

pub(super) async fn view(visit: &Visit<'_>) -> Result<View, ApiError> {
    let (query, directory) = (&visit.query, &visit.directory);
    let filter = AuditFilter {
        user: directory.audit_user(query.filled("user")).await?,
        group: query.filled("group").map(Name::lookup).transpose()?,
        actions: query
            .filled("action")
            .map(str::to_owned)
            .into_iter()
            .collect(),
        since: query
            .filled("since")
            .map(|text| {
                parse_time(text).ok_or_else(|| ApiError::bad_request("\"since\" is not a date"))
            })
            .transpose()?,
        tenant: Some(directory.tenant()),
        before_id: query.get("before").parse().ok(),
        ..AuditFilter::default()
    };
    let (mut entries, _) = visit
        .state
        .store
        .audit_entries(&filter, PAGE_SIZE as i64 + 1, None)
        .await?;
    entries.reverse();
    let has_more = entries.drain(PAGE_SIZE.min(entries.len())..).count() > 0;
    let filters = ["user", "group", "action", "since"].map(|name| (name, query.get(name)));
    let next = entries.last().filter(|_| has_more).map(|last| {
        link(
            "audit",
            &[&filters[..], &[("before", &last.id.to_string())]].concat(),
        )
    });
    let failures = [AuditAction::LoginFailure, AuditAction::LoginLockout].map(AuditAction::as_str);
    let rows = entries.iter().zip(directory.describe_changes(&entries).await?).map(|(entry, change)| html! {
        td.muted { (time(entry.at)) }
        td { (text(entry.actor())) @if let Some(address) = &entry.address { " " span.muted { (address) } } }
        td { (tag(if failures.contains(&&*entry.action) { "bad" } else { "" }, &entry.action)) }
        td { (text(&entry.subject)) }
        td { code.change { (text(change.chars().take(LONGEST_CHANGE).collect::<String>())) } }
    });
    let actions = AuditAction::ALL.map(AuditAction::as_str);
    let mut families = AuditAction::ALL.map(AuditAction::family).to_vec();
    families.dedup();
    View::new(
        "Audit trail",
        html! {
            section {
                form.row role="search" {
                    (text_field("User", "user", query.get("user")))
                    (text_field("Group", "group", query.get("group")))
                    label { "Action" select name="action" {
                        option value="" { "any" }
                        @for action in families.iter().chain(&actions) { option selected[*action == query.get("action")] { (action) } }
                    } }
                    label { "Since" input type="date" name="since" value=(query.get("since")); }
                    button { "Filter" }
                }
                div.flowing { (table(&["Time", "Actor", "Action", "Subject", "Change"], rows, "No entry matches.")) }
                (pager(filter.before_id.map(|_| link("audit", &filters)), next))
            }
        },
    )
}
