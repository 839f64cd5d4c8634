//! The audit trail, latest first.

use ems_domain::{Name, Time, parse_time};
use ems_store::{AuditAction, AuditEntry, AuditFilter};
use maud::{Markup, html};

use super::View;
use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::http::error::ApiError;
use crate::pages::form::Form;
use crate::pages::widgets::{Tone, pager, table, tag, text, text_field, time};

const PAGE_SIZE: usize = 50;
const LONGEST_CHANGE: usize = 2_000;
const HEADINGS: [&str; 5] = ["Time", "Actor", "Action", "Subject", "Change"];

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let store = &request.state.store;
    let query = &request.query;
    let filter = filter(request).await?;

    // One more than fits, to learn whether there is a next page.
    let wanted = PAGE_SIZE as i64 + 1;
    let (mut entries, _) = store.audit_entries(&filter, wanted, None).await?;
    entries.reverse();
    let has_more = entries.len() > PAGE_SIZE;
    entries.truncate(PAGE_SIZE);

    let first_page = filter.before_id.map(|_| page_before(query, ""));
    let next_page = match entries.last() {
        Some(last) if has_more => Some(page_before(query, &last.id.to_string())),
        _ => None,
    };

    let changes = request.directory.describe_changes(&entries).await?;
    let rows = entries
        .iter()
        .zip(changes)
        .map(|(entry, change)| row(entry, &change));

    let content = html! {
        section {
            (filter_form(query))
            div.flowing { (table(&HEADINGS, rows, "No entry matches.")) }
            (pager(first_page, next_page))
        }
    };

    Ok(View::new("Audit trail", content))
}

async fn filter(request: &ConsoleRequest<'_>) -> Result<AuditFilter, ApiError> {
    let query = &request.query;
    let directory = &request.directory;

    Ok(AuditFilter {
        user: directory.audit_user(query.filled("user")).await?,
        group: query.filled("group").map(Name::lookup).transpose()?,
        actions: Vec::from_iter(query.filled("action").map(str::to_owned)),
        since: query.filled("since").map(parse_since).transpose()?,
        tenant: Some(directory.tenant()),
        before_id: query.get("before").parse().ok(),
        ..AuditFilter::default()
    })
}

fn parse_since(text: &str) -> Result<Time, ApiError> {
    parse_time(text).ok_or_else(|| ApiError::bad_request("\"since\" is not a date"))
}

/// The page with the same filters that starts below this entry. An empty id is the first page.
fn page_before(query: &Form, id: &str) -> String {
    let filters = ["user", "group", "action", "since"];

    let mut parameters = filters.map(|name| (name, query.get(name))).to_vec();
    parameters.push(("before", id));
    link("audit", &parameters)
}

fn row(entry: &AuditEntry, change: &str) -> Markup {
    let failures = [AuditAction::LoginFailure, AuditAction::LoginLockout];
    let is_failure = failures.map(AuditAction::as_str).contains(&&*entry.action);
    let tone = if is_failure { Tone::Bad } else { Tone::Plain };

    let change: String = change.chars().take(LONGEST_CHANGE).collect();

    html! {
        td.muted { (time(entry.at)) }
        td {
            (text(entry.actor()))
            @if let Some(address) = &entry.address { " " span.muted { (address) } }
        }
        td { (tag(tone, &entry.action)) }
        td { (text(&entry.subject)) }
        td { code.change { (text(change)) } }
    }
}

fn filter_form(query: &Form) -> Markup {
    let mut choices = AuditAction::ALL.map(AuditAction::family).to_vec();
    choices.dedup();
    choices.extend(AuditAction::ALL.map(AuditAction::as_str));

    html! {
        form.row role="search" {
            (text_field("User", "user", query.get("user")))
            (text_field("Group", "group", query.get("group")))
            label {
                "Action"
                select name="action" {
                    option value="" { "any" }
                    @for choice in choices {
                        option selected[choice == query.get("action")] { (choice) }
                    }
                }
            }
            label { "Since" input type="date" name="since" value=(query.get("since")); }
            button { "Filter" }
        }
    }
}
