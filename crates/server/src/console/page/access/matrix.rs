//! Endpoints against groups.

use ems_domain::{Name, fold};
use ems_policy::{Audience, Builtin, Endpoint, MatrixRow, Origin, Policy, RuleKey, Side};
use maud::{Markup, html};

use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::console::name_field::NameField;
use crate::http::error::ApiError;
use crate::pages::widgets::{Tone, tag, text, text_field};

const MOST_GROUPS: usize = 16;
const MOST_RESOURCES: usize = 60;

/// As many as fit on the page.
struct Shown<T> {
    items: Vec<T>,
    left_out: usize,
}

impl<T> Shown<T> {
    fn first(mut items: Vec<T>, most: usize) -> Self {
        let left_out = items.len().saturating_sub(most);
        items.truncate(most);
        Self { items, left_out }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ColumnKind {
    /// Anonymous callers, or any user.
    General,
    Group,
    User,
}

impl ColumnKind {
    /// The query parameter by which a cell's page finds the column again.
    fn parameter(self) -> &'static str {
        match self {
            Self::General => "who",
            Self::Group => "group",
            Self::User => "user",
        }
    }
}

struct Column {
    kind: ColumnKind,
    audience: Audience,
    heading: String,
    /// The value of the kind's parameter.
    id: String,
}

impl Column {
    fn general(audience: Audience, id: &str) -> Self {
        Self {
            kind: ColumnKind::General,
            heading: audience.label.clone(),
            audience,
            id: id.to_owned(),
        }
    }

    fn of_group(group: &Name) -> Self {
        Self {
            kind: ColumnKind::Group,
            audience: Audience::group(group),
            heading: group.as_str().to_owned(),
            id: group.as_str().to_owned(),
        }
    }
}

pub(super) async fn section(request: &ConsoleRequest<'_>) -> Result<Markup, ApiError> {
    let policy = request.policy();
    let query = &request.query;
    let search = query.filled("resource");

    let resources = resources(policy, search);
    let mut endpoints = Vec::new();
    for resource in &resources.items {
        endpoints.extend(policy.endpoints_of(resource));
    }
    if search.is_none() {
        endpoints.push(Endpoint::console());
    }

    let columns = columns(request).await?;
    let audiences: Vec<_> = columns
        .items
        .iter()
        .map(|column| column.audience.clone())
        .collect();
    let rows = policy.matrix(endpoints, &audiences);

    let is_general = |column: &Column| column.kind == ColumnKind::General;
    Ok(html! {
        section {
            form.row role="search" {
                (text_field("Resource", "resource", query.get("resource")))
                (NameField::group(query.get("group")).show(request).await?)
                button { "Filter" }
            }
            (table(&MatrixRow::titled(&rows, search.is_none()), &columns.items))
            (legend())

            @if rows.is_empty() { p.muted { "No resource matches." } }
            @if columns.items.iter().all(is_general) { p.muted { "No group matches." } }
            (more_than_fit("resources", resources.left_out))
            (more_than_fit("groups", columns.left_out))
        }
    })
}

/// One's own resources matter most, so the built-in ones come last.
fn resources(policy: &Policy, search: Option<&str>) -> Shown<String> {
    let mut resources = policy.resources();
    resources.retain(|name| name != RuleKey::CONSOLE);

    if let Some(search) = search {
        let search = fold(search);
        resources.retain(|name| fold(name).contains(&*search));
    }

    resources.sort_by_key(|name| is_builtin(name));
    Shown::first(resources, MOST_RESOURCES)
}

fn is_builtin(resource: &str) -> bool {
    Builtin::all().any(|builtin| builtin.key().split('.').next() == Some(resource))
}

async fn columns(request: &ConsoleRequest<'_>) -> Result<Shown<Column>, ApiError> {
    if let Some(typed) = request.query.filled("user") {
        return Ok(Shown::first(vec![user_column(request, typed).await?], 1));
    }

    let search = fold(request.query.get("group").trim());
    let mut groups = request.directory.group_names().await?;
    groups.retain(|group| group.key().contains(&*search));

    // Those that rules name come first.
    groups.sort_by_key(|group| !request.policy().names_group(group));
    let groups = Shown::first(groups, MOST_GROUPS);

    let mut columns = vec![
        Column::general(Audience::anonymous(), "anonymous"),
        Column::general(Audience::any_user(), "user"),
    ];
    columns.extend(groups.items.iter().map(Column::of_group));

    Ok(Shown {
        items: columns,
        left_out: groups.left_out,
    })
}

async fn user_column(request: &ConsoleRequest<'_>, typed: &str) -> Result<Column, ApiError> {
    let user = request.directory.find_user(typed).await?;
    let identity = request.directory.identity(&user).await?;

    Ok(Column {
        kind: ColumnKind::User,
        audience: Audience::user(identity),
        heading: user.name.as_str().to_owned(),
        id: user.id.to_string(),
    })
}

fn table(rows: &[(RuleKey, &MatrixRow<'_>)], columns: &[Column]) -> Markup {
    html! {
        div.scroll {
            table.matrix {
                thead {
                    tr {
                        th scope="col" { "Endpoint" }
                        @for column in columns { (heading(column)) }
                        th scope="col" { "Decided by" }
                    }
                }
                tbody { @for (key, row) in rows { (table_row(key, row, columns)) } }
            }
        }
    }
}

fn heading(column: &Column) -> Markup {
    html! {
        th scope="col" title=(column.audience.label) {
            small { @if column.kind != ColumnKind::General { (column.kind.parameter()) } }
            (text(&column.heading))
        }
    }
}

fn table_row(key: &RuleKey, row: &MatrixRow<'_>, columns: &[Column]) -> Markup {
    let rule = row.reason.rule();
    let is_from_file = rule.is_some_and(|placed| placed.origin != Origin::Database);

    html! {
        tr {
            th scope="row" title=(key) {
                @match key.endpoint() {
                    Some(endpoint) => { span.muted.resource { (key.resource()) "." } (endpoint) }
                    None => b { (key) },
                }
                (row.side_remark())
            }
            @for (column, allowed) in columns.iter().zip(&row.allowed) {
                td { (cell(key, row, column, *allowed, is_from_file)) }
            }
            td.muted {
                (row.decided_by())
                @if is_from_file { " " (tag(Tone::Plain, "file")) }
            }
        }
    }
}

fn cell(
    key: &RuleKey,
    row: &MatrixRow<'_>,
    column: &Column,
    allowed: bool,
    is_from_file: bool,
) -> Markup {
    let parameters = [
        ("key", key.as_str()),
        ("side", row.side.map(Side::name).unwrap_or_default()),
        (column.kind.parameter(), column.id.as_str()),
    ];
    let verdict = if allowed { "admitted" } else { "refused" };
    let sign = if allowed { "✓" } else { "–" };

    html! {
        a.cell.good[allowed].fixed[is_from_file]
            href=(link("cell", &parameters))
            aria-label={ (key) (row.side_remark()) ", " (column.audience.label) ": " (verdict) }
            { (sign) }
    }
}

fn legend() -> Markup {
    html! {
        p.legend {
            span { span.cell.good { "✓" } "admitted" }
            span { span.cell { "–" } "refused" }
            span { span.cell.fixed { "–" } "from a file, so read-only here" }
        }
    }
}

fn more_than_fit(what: &str, left_out: usize) -> Markup {
    html! {
        @if left_out > 0 {
            p.muted {
                "More " (what) " than fit here: " (left_out) ". Narrow the matrix to see them."
            }
        }
    }
}
