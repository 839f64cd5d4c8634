//! The access matrix, with the lint findings and a box to try a request.

use ems_domain::fold;
use ems_policy::{
    Audience, Builtin, Endpoint, Finding, MatrixRow, Origin, PlacedRule, RuleKey, Severity,
    UserNames, Verdict,
};
use maud::{Markup, html};

use super::View;
use crate::console::layout::sentence;
use crate::console::widgets::{tag, text, text_field};
use crate::console::{Visit, link};
use crate::http::error::ApiError;

const MOST_GROUPS: usize = 16;
const MOST_RESOURCES: usize = 60;
const MOST_FINDINGS: usize = 30;

/// An audience, with its heading and the parameter by which a cell's page finds it again.
struct Column {
    audience: Audience,
    heading: String,
    parameter: (&'static str, String),
}

pub(super) async fn view(visit: &Visit<'_>) -> Result<View, ApiError> {
    let policy = &visit.snapshot.policy;
    let search = visit.query.filled("resource").map(fold);
    let mut resources = policy.resources();
    resources.retain(|name| {
        name != RuleKey::CONSOLE
            && search
                .as_ref()
                .is_none_or(|search| fold(name).contains(&**search))
    });
    // One's own resources matter most.
    resources.sort_by_key(|name| {
        Builtin::all().any(|builtin| builtin.key().split('.').next() == Some(name))
    });
    let left_out = resources
        .drain(MOST_RESOURCES.min(resources.len())..)
        .count();
    let console = search.is_none().then(Endpoint::console);
    let endpoints = resources
        .iter()
        .flat_map(|resource| policy.endpoints_of(resource))
        .chain(console)
        .collect();
    let (columns, groups_left_out) = columns(visit).await?;
    let rows = policy.matrix(
        endpoints,
        &columns
            .iter()
            .map(|column| column.audience.clone())
            .collect::<Vec<_>>(),
    );
    let findings = visit.state.store.lint(policy).await?;
    View::new(
        "Access",
        html! {
            div.split {
                section {
                    form.row role="search" {
                        (text_field("Resource", "resource", visit.query.get("resource")))
                        (text_field("Group", "group", visit.query.get("group")))
                        button { "Narrow" }
                    }
                    (matrix(&MatrixRow::titled(&rows, search.is_none()), &columns))
                    p.legend {
                        span { span.cell.good { "✓" } "admitted" }
                        span { span.cell { "–" } "refused" }
                        span { span.cell.fixed { "–" } "from a file, so read-only here" }
                    }
                    @if rows.is_empty() { p.muted { "No resource matches." } }
                    @if columns.iter().all(|column| column.parameter.0 == "who") { p.muted { "No group matches." } }
                    @for (number, what) in [(left_out, "resources"), (groups_left_out, "groups")] {
                        @if number > 0 { p.muted { "More " (what) " than fit here: " (number) ". Narrow the matrix to see them." } }
                    }
                }
                div {
                    section #try { h2 { "Try a request" } (try_box(visit).await?) }
                    section #findings { h2 { "Findings" } (finding_list(&findings)) }
                }
            }
        },
    )
}

/// The columns, and how many groups had no room. Those that rules name come first.
async fn columns(visit: &Visit<'_>) -> Result<(Vec<Column>, usize), ApiError> {
    if let Some(typed) = visit.query.filled("user") {
        let user = visit.directory.find_user(typed).await?;
        let audience = Audience::user(visit.directory.identity(&user).await?);
        return Ok((
            vec![Column {
                audience,
                heading: user.name.as_str().to_owned(),
                parameter: ("user", user.id.to_string()),
            }],
            0,
        ));
    }
    let (mut groups, search) = (
        visit.directory.group_names().await?,
        fold(visit.query.get("group").trim()),
    );
    groups.retain(|group| group.key().contains(&*search));
    groups.sort_by_key(|group| !visit.snapshot.policy.names_group(group));
    let general = [
        (Audience::anonymous(), "anonymous"),
        (Audience::any_user(), "user"),
    ];
    let general = general.map(|(audience, who)| Column {
        heading: audience.label.clone(),
        audience,
        parameter: ("who", who.to_owned()),
    });
    let of_groups = groups.iter().take(MOST_GROUPS).map(|group| Column {
        audience: Audience::group(group),
        heading: group.as_str().to_owned(),
        parameter: ("group", group.as_str().to_owned()),
    });
    Ok((
        general.into_iter().chain(of_groups).collect(),
        groups.len().saturating_sub(MOST_GROUPS),
    ))
}

fn matrix(rows: &[(RuleKey, &MatrixRow<'_>)], columns: &[Column]) -> Markup {
    html! {
        div.scroll { table.matrix {
            thead { tr {
                th scope="col" { "Endpoint" }
                @for column in columns { th scope="col" title=(column.audience.label) { small { @if column.parameter.0 != "who" { (column.parameter.0) } } (text(&column.heading)) } }
                th scope="col" { "Decided by" }
            } }
            tbody {
                @for (key, row) in rows {
                    @let is_from_file = row.reason.rule().is_some_and(|placed| placed.origin != Origin::Database);
                    tr {
                        th scope="row" title=(key) {
                            @match key.endpoint() {
                                Some(endpoint) => { span.muted.resource { (key.resource()) "." } (endpoint) }
                                None => b { (key) },
                            }
                        }
                        @for (column, allowed) in columns.iter().zip(&row.allowed) {
                            td {
                                a.cell.good[*allowed].fixed[is_from_file]
                                    href=(link("cell", &[("key", key.as_str()), (column.parameter.0, &column.parameter.1)]))
                                    aria-label={ (key) ", " (column.audience.label) ": " (if *allowed { "admitted" } else { "refused" }) }
                                { (if *allowed { "✓" } else { "–" }) }
                            }
                        }
                        td.muted { (row.decided_by()) @if is_from_file { " " (tag("", "file")) } }
                    }
                }
            }
        } }
    }
}

pub(super) fn rule_text(placed: &PlacedRule, names: &UserNames) -> Markup {
    html! {
        code { (placed.key) " = " (names.show(&placed.rule)) }
        @if placed.origin != Origin::Database { " " (tag("", "file")) }
    }
}

async fn try_box(visit: &Visit<'_>) -> Result<Markup, ApiError> {
    let query = &visit.query;
    let outcome = match query.filled("path") {
        Some(path) => Some(try_request(visit, path).await),
        None => None,
    };
    Ok(html! {
        form.stack action=(link("access#try", &[])) {
            label { "Method" select name="method" {
                @for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] { option selected[method == query.get("method")] { (method) } }
            } }
            (text_field("Path", "path", query.get("path")))
            (text_field("As the user (empty for an anonymous caller)", "as", query.get("as")))
            button.primary { "Try" }
        }
        @match outcome {
            Some(Ok(verdict)) => {
                p { (verdict_tag(verdict.allowed)) @if let Some(status) = verdict.status { " with " (status) } }
                p { (sentence(&verdict.reason)) }
                @if let Some(origin) = &verdict.origin { p.muted { "Written in: " (origin) } }
                @for note in &verdict.notes { p.muted { (sentence(note)) } }
            }
            Some(Err(error)) => p { (sentence(error.description())) },
            None => {}
        }
    })
}

pub(super) fn verdict_tag(allowed: bool) -> Markup {
    if allowed {
        tag("good", "admitted")
    } else {
        tag("bad", "refused")
    }
}

async fn try_request(visit: &Visit<'_>, path: &str) -> Result<Verdict, ApiError> {
    let user = match visit.query.filled("as") {
        Some(name) => Some(visit.directory.find_user(name).await?),
        None => None,
    };
    Ok(visit
        .directory
        .check(
            &visit.snapshot.policy,
            visit.query.get("method"),
            path,
            user.as_ref(),
            false,
        )
        .await?)
}

fn finding_list(findings: &[Finding]) -> Markup {
    html! {
        @for finding in findings.iter().take(MOST_FINDINGS) {
            div.finding {
                p { (tag(if finding.severity == Severity::Grave { "bad" } else { "doubtful" }, &finding.severity.to_string())) " " (sentence(&finding.message)) }
                p.muted { (sentence(&finding.fix)) " " code { (finding.place) } }
            }
        }
        @if findings.is_empty() { p.muted { "Nothing risky or mistaken was found." } }
        @if findings.len() > MOST_FINDINGS { p.muted { code { "emsctl acl lint" } " lists all " (findings.len()) "." } }
    }
}
