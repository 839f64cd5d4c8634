//! Fields that suggest the names of users or of groups. The browser does that without a script.

use ems_domain::Record;
use maud::{Markup, html};

use super::entry::ConsoleRequest;
use crate::http::error::ApiError;

pub(super) struct NameField<'a> {
    pub(super) label: &'a str,
    pub(super) name: &'a str,
    pub(super) value: &'a str,
    pub(super) record: Record,
}

impl<'a> NameField<'a> {
    pub(super) fn user(value: &'a str) -> Self {
        Self {
            label: "User",
            name: "user",
            value,
            record: Record::User,
        }
    }

    pub(super) fn group(value: &'a str) -> Self {
        Self {
            label: "Group",
            name: "group",
            value,
            record: Record::Group,
        }
    }

    pub(super) async fn show(self, request: &ConsoleRequest<'_>) -> Result<Markup, ApiError> {
        let directory = &request.directory;
        let typed = self.value.trim();
        let suggestions = directory.suggested_names(self.record, typed).await?;

        let list = format!("suggested-{}", self.name);
        Ok(html! {
            label {
                (self.label)
                input name=(self.name) value=(self.value) list=(list) autocomplete="off"
                    autocapitalize="off" spellcheck="false";
            }
            datalist id=(list) {
                @for name in &suggestions { option value=(name.as_str()) {} }
            }
        })
    }
}
