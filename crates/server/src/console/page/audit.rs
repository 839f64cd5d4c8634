//! The audit trail, latest first.

use ems_domain::{Name, Time, parse_time};
use ems_store::{AuditAction, AuditEntry, AuditFilter};
use maud::{Markup, html};

use super::View;
use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::console::name_field::NameField;
use crate::console::paging::{OnePage, ROWS_TO_READ, Step};
use crate::http::error::ApiError;
use crate::pages::form::Form;
use crate::pages::widgets::{Tone, table, tag, text, time};

/// Past any list of names, which a sentence may need to its end. Only JSON gets that long.
const LONGEST_SENTENCE: usize = 50_000;
const HEADINGS: [&str; 4] = ["Time", "Actor", "Action", "What happened"];

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let page = read_page(request).await?;

    let sentences = request.directory.describe(&page.rows).await?;
    let rows = page
        .rows
        .iter()
        .zip(sentences)
        .map(|(entry, sentence)| row(entry, &sentence));

    let content = html! {
        section {
            (filter_form(request).await?)
            div.flowing { (table(&HEADINGS, rows, "No entry matches.")) }
            (page.pager)
        }
    };

    Ok(View::new("Audit trail", content))
}

async fn read_page(request: &ConsoleRequest<'_>) -> Result<OnePage<AuditEntry>, ApiError> {
    let store = &request.state.store;
    let filter = filter(request).await?;
    let step = match (filter.after_id, filter.before_id) {
        (Some(_), _) => Step::Back,
        (None, Some(_)) => Step::Forward,
        (None, None) => Step::First,
    };

    // They come oldest first, and the pages lead into the past.
    let (mut entries, _) = store.audit_entries(&filter, ROWS_TO_READ, None).await?;
    if step != Step::Back {
        entries.reverse();
    }

    let query = &request.query;
    let first_page = address(query, Step::First, "");
    let beside = |step, entry: &AuditEntry| address(query, step, &entry.id.to_string());
    Ok(OnePage::new(entries, step, first_page, beside))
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
        after_id: query.get("after").parse().ok(),
        ..AuditFilter::default()
    })
}

fn parse_since(text: &str) -> Result<Time, ApiError> {
    parse_time(text).ok_or_else(|| ApiError::bad_request("\"since\" is not a date"))
}

/// The page with the same filters that lies a step from this entry.
fn address(query: &Form, step: Step, id: &str) -> String {
    let side = if step == Step::Back {
        "after"
    } else {
        "before"
    };
    let filters = ["user", "group", "action", "since"];

    let mut parameters = filters.map(|name| (name, query.get(name))).to_vec();
    parameters.push((side, id));
    link("audit", &parameters)
}

fn row(entry: &AuditEntry, sentence: &str) -> Markup {
    let failures = [AuditAction::LoginFailure, AuditAction::LoginLockout];
    let is_failure = failures.map(AuditAction::as_str).contains(&&*entry.action);
    let tone = if is_failure { Tone::Bad } else { Tone::Plain };

    let sentence = match sentence.char_indices().nth(LONGEST_SENTENCE) {
        Some((end, _)) => &format!("{}…", &sentence[..end]),
        None => sentence,
    };

    html! {
        td.muted { (time(entry.at)) }
        td {
            (text(entry.actor()))
            @if let Some(address) = &entry.address { " " span.muted { (address) } }
        }
        td { (tag(tone, &entry.action)) }
        td { span.happened { (text(sentence)) } }
    }
}

async fn filter_form(request: &ConsoleRequest<'_>) -> Result<Markup, ApiError> {
    let query = &request.query;

    let mut choices = AuditAction::ALL.map(AuditAction::family).to_vec();
    choices.dedup();
    choices.extend(AuditAction::ALL.map(AuditAction::as_str));

    Ok(html! {
        form.row role="search" {
            (NameField::user(query.get("user")).show(request).await?)
            (NameField::group(query.get("group")).show(request).await?)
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
    })
}
