//! The small parts that pages are made of. maud escapes everything that is put into them.

use ems_domain::{Name, Printable, Time, UserId, format_time};
use maud::{Markup, html};

use super::{Arrival, link};

/// People's text, which can then neither hide characters nor turn the text around it right to left.
pub(super) fn text(text: impl AsRef<str>) -> Markup {
    html! { bdi { (Printable(text.as_ref())) } }
}

pub(super) fn time(time: Time) -> Markup {
    html! { time datetime=(format_time(time)) { (time.format("%Y-%m-%d %H:%M UTC")) } }
}

pub(super) fn user_link(id: UserId, name: &Name) -> Markup {
    html! { a href=(link("user", &[("id", &id.to_string())])) { (text(name)) } }
}

pub(super) fn group_link(name: &Name) -> Markup {
    html! { a href=(link("group", &[("name", name.as_str())])) { (text(name)) } }
}

pub(super) fn tag(kind: &str, label: &str) -> Markup {
    html! { span class={ "tag fixed " (kind) } { (label) } }
}

pub(super) fn csrf_field(arrival: &Arrival<'_>) -> Markup {
    hidden("csrf", &arrival.cookie.csrf_token())
}

pub(super) fn hidden(name: &str, value: &str) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

/// A form that posts to the page that it is on. `layout` is "stack" or "row".
pub(super) fn post_form(
    arrival: &Arrival<'_>,
    layout: &str,
    action: &str,
    fields: Markup,
) -> Markup {
    html! { form method="post" class=(layout) { (csrf_field(arrival)) (hidden("do", action)) (fields) } }
}

/// A form that is one button, about `subject`.
pub(super) fn action_button(
    arrival: &Arrival<'_>,
    action: &str,
    subject: &str,
    label: &str,
) -> Markup {
    post_form(
        arrival,
        "row",
        action,
        html! { (hidden("subject", subject)) button { (label) } },
    )
}

pub(super) fn text_field(label: &str, name: &str, value: &str) -> Markup {
    html! { label { (label) input name=(name) value=(value) autocapitalize="off" spellcheck="false"; } }
}

pub(super) fn password_field(label: &str, autocomplete: &str) -> Markup {
    html! { label { (label) input type="password" name="password" autocomplete=(autocomplete) required; } }
}

/// Rows under their headings, or a sentence if there are none.
pub(super) fn table(
    headings: &[&str],
    rows: impl IntoIterator<Item = Markup>,
    if_empty: &str,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() {
            p.muted { (if_empty) }
        } @else {
            div.scroll { table {
                thead { tr { @for heading in headings { th scope="col" { (heading) } } } }
                tbody { @for row in rows { tr { (row) } } }
            } }
        }
    }
}

/// Links to the first page, if this is a later one, and to the next, if there is one.
pub(super) fn pager(first: Option<String>, next: Option<String>) -> Markup {
    html! {
        @if first.is_some() || next.is_some() {
            nav.pages aria-label="Pages" {
                @if let Some(first) = first { a href=(first) { "First page" } }
                @if let Some(next) = next { a href=(next) rel="next" { "Next page" } }
            }
        }
    }
}

/// Deleting takes two steps, and the second says what will go. `page` is the first step's address.
pub(super) fn deletion(arrival: &Arrival<'_>, page: &str, what: &str, consequence: &str) -> Markup {
    html! {
        section #delete {
            h2 { "Delete" }
            @if arrival.query.sent("confirm").is_some() {
                p { (text(consequence)) }
                (post_form(arrival, "row", "delete", html! { button.danger { "Delete for good" } a href=(page) { "Cancel" } }))
            } @else {
                a href={ (page) "&confirm#delete" } { "Delete this " (what) "…" }
            }
        }
    }
}
