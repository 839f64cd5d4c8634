//! The pages behind the login.

mod access;
mod audit;
mod cell;
mod group;
mod lists;
mod overview;
mod tokens;
mod user;

use maud::Markup;

use super::action::no_such_action;
use super::done::Done;
use super::entry::ConsoleRequest;
use crate::http::error::ApiError;

/// A page without its frame.
pub(super) struct View {
    pub(super) title: String,
    pub(super) content: Markup,
}

impl View {
    fn new(title: impl Into<String>, content: Markup) -> Self {
        Self {
            title: title.into(),
            content,
        }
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
    Tokens,
    Audit,
}

impl Page {
    pub(super) fn at(path: &str) -> Option<Self> {
        match path {
            "" => Some(Self::Overview),
            "users" => Some(Self::Users),
            "user" => Some(Self::User),
            "groups" => Some(Self::Groups),
            "group" => Some(Self::Group),
            "access" => Some(Self::Access),
            "cell" => Some(Self::Cell),
            "tokens" => Some(Self::Tokens),
            "audit" => Some(Self::Audit),
            _ => None,
        }
    }

    /// The path of the entry in the menu that it belongs to.
    pub(super) fn section(self) -> &'static str {
        match self {
            Self::Overview => "",
            Self::Users | Self::User => "users",
            Self::Groups | Self::Group => "groups",
            Self::Access | Self::Cell => "access",
            Self::Tokens => "tokens",
            Self::Audit => "audit",
        }
    }

    pub(super) async fn view(self, request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
        match self {
            Self::Overview => overview::view(request).await,
            Self::Users => lists::users(request).await,
            Self::User => user::view(request).await,
            Self::Groups => lists::groups(request).await,
            Self::Group => group::view(request).await,
            Self::Access => access::view(request).await,
            Self::Cell => cell::view(request).await,
            Self::Tokens => tokens::view(request).await,
            Self::Audit => audit::view(request).await,
        }
    }

    pub(super) async fn act(self, request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
        match self {
            Self::Users => lists::add_user(request).await,
            Self::User => user::act(request).await,
            Self::Groups => lists::add_group(request).await,
            Self::Group => group::act(request).await,
            Self::Cell => cell::act(request).await,
            Self::Tokens => tokens::act(request).await,
            Self::Overview | Self::Access | Self::Audit => Err(no_such_action()),
        }
    }
}
