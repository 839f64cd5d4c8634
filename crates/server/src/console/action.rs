//! What the console's forms can ask for, and the forms that ask.

use maud::{Markup, html};

use crate::http::error::ApiError;
use crate::pages::PageRequest;
use crate::pages::widgets::{csrf_field, hidden, text};

/// The form field that names the action.
const FIELD: &str = "do";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Login,
    Add,
    Save,
    Delete,
    SetPassword,
    MakeLink,
    ResetSecondFactor,
    Disable,
    Enable,
    Unlock,
    Join,
    Leave,
    Remove,
    EndSession,
    EndSessions,
    RevokeToken,
    Grant,
    Revoke,
}

impl Action {
    const ALL: [Self; 18] = [
        Self::Login,
        Self::Add,
        Self::Save,
        Self::Delete,
        Self::SetPassword,
        Self::MakeLink,
        Self::ResetSecondFactor,
        Self::Disable,
        Self::Enable,
        Self::Unlock,
        Self::Join,
        Self::Leave,
        Self::Remove,
        Self::EndSession,
        Self::EndSessions,
        Self::RevokeToken,
        Self::Grant,
        Self::Revoke,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Login => "login",
            Self::Add => "add",
            Self::Save => "save",
            Self::Delete => "delete",
            Self::SetPassword => "password",
            Self::MakeLink => "link",
            Self::ResetSecondFactor => "reset-second-factor",
            Self::Disable => "disable",
            Self::Enable => "enable",
            Self::Unlock => "unlock",
            Self::Join => "join",
            Self::Leave => "leave",
            Self::Remove => "remove",
            Self::EndSession => "end-session",
            Self::EndSessions => "end-sessions",
            Self::RevokeToken => "revoke-token",
            Self::Grant => "grant",
            Self::Revoke => "revoke",
        }
    }

    /// The one that a posted form asks for.
    pub(super) fn of(request: &PageRequest<'_>) -> Result<Self, ApiError> {
        let name = request.form.get(FIELD);
        let found = Self::ALL.into_iter().find(|action| action.name() == name);
        found.ok_or_else(no_such_action)
    }
}

pub(super) fn no_such_action() -> ApiError {
    ApiError::bad_request("this page has no such action")
}

/// A form with its fields one under the other. Like the next, it posts to the page that it is on.
pub(super) fn stacked_form(request: &PageRequest<'_>, action: Action, fields: Markup) -> Markup {
    form(request, "stack", action, fields)
}

/// A form with its fields side by side.
pub(super) fn row_form(request: &PageRequest<'_>, action: Action, fields: Markup) -> Markup {
    form(request, "row", action, fields)
}

fn form(request: &PageRequest<'_>, class: &str, action: Action, fields: Markup) -> Markup {
    html! {
        form method="post" class=(class) {
            (csrf_field(request))
            (hidden(FIELD, action.name()))
            (fields)
        }
    }
}

/// A form that is one button, about `subject`.
pub(super) fn button(
    request: &PageRequest<'_>,
    action: Action,
    subject: &str,
    label: &str,
) -> Markup {
    let fields = html! {
        (hidden("subject", subject))
        button { (label) }
    };
    row_form(request, action, fields)
}

/// Deleting takes two steps, and the second says what will go. `page` is the first step's address.
pub(super) fn deletion(
    request: &PageRequest<'_>,
    page: &str,
    what: &str,
    consequence: &str,
) -> Markup {
    let choices = html! {
        button.danger { "Delete permanently" }
        a href=(page) { "Cancel" }
    };

    html! {
        section #delete {
            h2 { "Delete" }
            @if request.query.sent("confirm").is_some() {
                p { (text(consequence)) }
                (row_form(request, Action::Delete, choices))
            } @else {
                a href={ (page) "&confirm#delete" } { "Delete this " (what) "…" }
            }
        }
    }
}
