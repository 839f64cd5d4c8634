//! Addresses of the console's pages.

use ems_domain::{Name, UserId};
use maud::{Markup, html};

use crate::pages::CONSOLE_PATH;
use crate::pages::widgets::text;

/// The address of a page, with those parameters that are not empty.
pub(super) fn link(page: &str, parameters: &[(&str, &str)]) -> String {
    let given = parameters.iter().filter(|(_, value)| !value.is_empty());
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(given)
        .finish();

    if query.is_empty() {
        format!("{CONSOLE_PATH}{page}")
    } else {
        format!("{CONSOLE_PATH}{page}?{query}")
    }
}

pub(super) fn user_page(id: UserId) -> String {
    link("user", &[("id", &id.to_string())])
}

pub(super) fn group_page(name: &Name) -> String {
    link("group", &[("name", name.as_str())])
}

pub(super) fn user_link(id: UserId, name: &Name) -> Markup {
    html! { a href=(user_page(id)) { (text(name)) } }
}

pub(super) fn group_link(name: &Name) -> Markup {
    html! { a href=(group_page(name)) { (text(name)) } }
}
