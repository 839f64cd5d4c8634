//! The menu and the heading around each page of the console.

use maud::{Markup, html};

use super::entry::ConsoleRequest;
use super::links::link;
use super::page::View;
use crate::http::error::ApiError;
use crate::pages::CONSOLE_PATH;
use crate::pages::layout::{self, Notice};
use crate::pages::widgets::{csrf_field, text};

/// The path and the name of each entry in the menu.
const SECTIONS: [(&str, &str); 6] = [
    ("", "Overview"),
    ("users", "Users"),
    ("groups", "Groups"),
    ("access", "Access"),
    ("tokens", "Tokens"),
    ("audit", "Audit"),
];

pub(super) fn around(
    request: &ConsoleRequest<'_>,
    section: &str,
    notice: Option<Notice>,
    view: View,
) -> Markup {
    let body = html! {
        a.skip href="#content" { "Skip to the content" }
        (menu(request, section))
        main #content {
            h1 { (text(&view.title)) }
            @if let Some(notice) = notice { (layout::banner(notice)) }
            (view.content)
        }
    };

    layout::document(&view.title, body)
}

fn menu(request: &ConsoleRequest<'_>, section: &str) -> Markup {
    html! {
        header {
            (layout::brand())
            nav.main aria-label="Sections" {
                @for (path, name) in SECTIONS {
                    @let current = (path == section).then_some("page");
                    a href=(link(path, &[])) aria-current=[current] { (name) }
                }
            }
            form method="post" action=(link("logout", &[])) {
                (csrf_field(request))
                span.muted { (text(&request.user().name)) }
                button { "Log out" }
            }
        }
    }
}

pub(super) fn failure(error: &ApiError) -> Markup {
    let notice = Notice::Failed(error.to_string());
    let way_back = html! { p { a href=(CONSOLE_PATH) { "Back to the console" } } };

    layout::bare("That did not work", Some(notice), way_back)
}
