//! The pages behind the login.

mod access;
mod audit;
mod cell;
mod group;
mod lists;
mod overview;
mod user;

use maud::Markup;

use super::{Done, Visit};
use crate::http::error::ApiError;

pub(super) struct View {
    pub(super) title: String,
    pub(super) content: Markup,
}

impl View {
    fn new(title: impl Into<String>, content: Markup) -> Result<Self, ApiError> {
        Ok(Self {
            title: title.into(),
            content,
        })
    }
}

#[derive(Clone, Copy)]
pub(super) enum Page {
    Overview,
    Users,
    User,
    Groups,
    Group,
    Access,
    Cell,
    Audit,
}

impl Page {
    pub(super) fn at(path: &str) -> Option<Self> {
        Some(match path {
            "" => Self::Overview,
            "users" => Self::Users,
            "user" => Self::User,
            "groups" => Self::Groups,
            "group" => Self::Group,
            "access" => Self::Access,
            "cell" => Self::Cell,
            "audit" => Self::Audit,
            _ => return None,
        })
    }

    /// The path of the entry in the menu that it belongs to.
    pub(super) fn section(self) -> &'static str {
        match self {
            Self::Overview => "",
            Self::Users | Self::User => "users",
            Self::Groups | Self::Group => "groups",
            Self::Access | Self::Cell => "access",
            Self::Audit => "audit",
        }
    }

    pub(super) async fn view(self, visit: &Visit<'_>) -> Result<View, ApiError> {
        match self {
            Self::Overview => overview::view(visit).await,
            Self::Users => lists::users(visit).await,
            Self::User => user::view(visit).await,
            Self::Groups => lists::groups(visit).await,
            Self::Group => group::view(visit).await,
            Self::Access => access::view(visit).await,
            Self::Cell => cell::view(visit).await,
            Self::Audit => audit::view(visit).await,
        }
    }

    pub(super) async fn act(self, visit: &Visit<'_>) -> Result<Done, ApiError> {
        match self {
            Self::Users => lists::add_user(visit).await,
            Self::User => user::act(visit).await,
            Self::Groups => lists::add_group(visit).await,
            Self::Group => group::act(visit).await,
            Self::Cell => cell::act(visit).await,
            Self::Overview | Self::Access | Self::Audit => Err(unknown_action()),
        }
    }
}

fn unknown_action() -> ApiError {
    ApiError::bad_request("this page has no such action")
}
