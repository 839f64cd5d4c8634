//! What surrounds every page.

use maud::{DOCTYPE, Markup, html};

use super::pages::View;
use super::widgets::{csrf_field, text};
use super::{BASE, Visit};
use crate::http::error::ApiError;

const SECTIONS: [(&str, &str); 5] = [
    ("", "Overview"),
    ("users", "Users"),
    ("groups", "Groups"),
    ("access", "Access"),
    ("audit", "Audit"),
];

pub(super) enum Notice {
    Done(Vec<String>),
    Failed(String),
}

pub(super) fn page(visit: &Visit<'_>, section: &str, notice: Option<Notice>, view: View) -> Markup {
    document(
        &view.title,
        html! {
            a.skip href="#content" { "Skip to the content" }
            header {
                (brand())
                nav.main aria-label="Sections" {
                    @for (path, name) in SECTIONS {
                        a href={ (BASE) (path) } aria-current=[(path == section).then_some("page")] { (name) }
                    }
                }
                form method="post" action={ (BASE) "logout" } {
                    (csrf_field(visit))
                    span.muted { (text(&visit.session.account.identity.name)) }
                    button { "Log out" }
                }
            }
            main #content {
                h1 { (text(&view.title)) }
                @if let Some(notice) = notice { (banner(notice)) }
                (view.content)
            }
        },
    )
}

/// A page for someone who is not logged in.
pub(super) fn bare(title: &str, notice: Option<Notice>, content: Markup) -> Markup {
    document(
        title,
        html! {
            main.narrow {
                h1 { (brand()) }
                @if let Some(notice) = notice { (banner(notice)) }
                (content)
            }
        },
    )
}

pub(super) fn failure(error: &ApiError) -> Markup {
    bare(
        "That did not work",
        Some(Notice::Failed(error.to_string())),
        html! { p { a href=(BASE) { "Back to the console" } } },
    )
}

fn document(title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · ems" }
                link rel="stylesheet" href={ (BASE) "console.css" };
                link rel="icon" href={ (BASE) "icon.svg" };
            }
            body { (body) }
        }
    }
}

fn brand() -> Markup {
    html! { span.brand { img src={ (BASE) "icon.svg" } alt="" width="26" height="26"; "ems" } }
}

fn banner(notice: Notice) -> Markup {
    match notice {
        Notice::Done(lines) => {
            html! { div.notice.good role="status" { @for line in lines { p { (sentence(&line)) } } } }
        }
        Notice::Failed(cause) => html! { div.notice.bad role="alert" { p { (sentence(&cause)) } } },
    }
}

/// Our messages are written to follow "error:"; here they stand alone.
pub(super) fn sentence(message: &str) -> String {
    let mut characters = message.chars();
    let first = characters.next().map(|first| first.to_ascii_uppercase());
    first
        .into_iter()
        .chain(characters)
        .chain((!message.ends_with('.')).then_some('.'))
        .collect()
}
