//! API tokens: everyone's on a page of their own, and one user's on theirs.

use chrono::Utc;
use ems_domain::{ApiToken, Time, TokenId, UserId};
use ems_store::{StoreError, TokenFilter};
use maud::{Markup, html};

use super::View;
use crate::console::action::{self, Action, no_such_action};
use crate::console::done::Done;
use crate::console::entry::ConsoleRequest;
use crate::console::links::{link, user_link};
use crate::console::name_field::NameField;
use crate::console::paging::{PAGE_SIZE, Pager};
use crate::http::error::ApiError;
use crate::pages::layout::sentence;
use crate::pages::widgets::{Tone, table, tag, text, time};

const MOST_ON_USER_PAGE: usize = 10;

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let typed_user = request.query.get("user");
    let skip: u32 = request.query.get("skip").parse().unwrap_or(0);

    let mut if_empty = "No API token.".to_owned();
    let (tokens, has_more) = match wanted_user(request).await {
        Ok(user) => first_tokens(request, user, skip, PAGE_SIZE).await?,
        // The page stays, so that the name can be corrected.
        Err(StoreError::NotFound(cause)) => {
            if_empty = sentence(&cause);
            (Vec::new(), false)
        }
        Err(error) => return Err(error.into()),
    };

    let rows = tokens.iter().map(|token| {
        html! {
            td { (user_link(token.user, &token.username)) }
            (cells(request, token))
        }
    });
    let headings = ["User", "Name", "Only for", "Expires", "Last used", ""];

    let page_at = |skip: usize| {
        link(
            "tokens",
            &[("user", typed_user), ("skip", &skip.to_string())],
        )
    };
    let skip = skip as usize;
    let pager = Pager {
        first: (skip > 0).then(|| page_at(0)),
        previous: (skip > 0).then(|| page_at(skip.saturating_sub(PAGE_SIZE))),
        next: has_more.then(|| page_at(skip + PAGE_SIZE)),
    };

    let content = html! {
        section {
            form.row role="search" {
                (NameField::user(typed_user).show(request).await?)
                button { "Filter" }
            }
            div.flowing { (table(&headings, rows, &if_empty)) }
            (pager)
            p.muted { "To make one, run " code { "emsctl token add USER NAME" } "." }
        }
    };
    Ok(View::new("API tokens", content))
}

async fn wanted_user(request: &ConsoleRequest<'_>) -> Result<Option<UserId>, StoreError> {
    match request.query.filled("user") {
        Some(name) => Ok(Some(request.directory.find_user(name).await?.id)),
        None => Ok(None),
    }
}

pub(super) async fn of_user(
    request: &ConsoleRequest<'_>,
    user: UserId,
) -> Result<Markup, ApiError> {
    let (tokens, has_more) = first_tokens(request, Some(user), 0, MOST_ON_USER_PAGE).await?;
    let rows = tokens.iter().map(|token| cells(request, token));

    let headings = ["Name", "Only for", "Expires", "Last used", ""];
    let all = link("tokens", &[("user", &user.to_string())]);
    Ok(html! {
        div.flowing { (table(&headings, rows, "No API token.")) }
        @if has_more { p { a href=(all) { "All their tokens" } } }
    })
}

/// Also says whether more follow.
async fn first_tokens(
    request: &ConsoleRequest<'_>,
    user: Option<UserId>,
    skip: u32,
    most: usize,
) -> Result<(Vec<ApiToken>, bool), ApiError> {
    let filter = TokenFilter {
        user,
        skip: skip.into(),
        limit: Some(most as i64 + 1),
        ..TokenFilter::default()
    };
    let mut tokens = request.directory.tokens(filter).await?;

    let has_more = tokens.len() > most;
    tokens.truncate(most);
    Ok((tokens, has_more))
}

fn cells(request: &ConsoleRequest<'_>, token: &ApiToken) -> Markup {
    let id = token.id.to_string();

    html! {
        td title=(id) { (text(&token.name)) }
        td {
            span.narrow-only { "For " }
            @if token.only.is_empty() { span.muted { "anything" } }
            (text(token.only.join(", ")))
        }
        td {
            @if token.has_expired(Utc::now()) {
                (tag(Tone::Bad, "expired"))
            } @else {
                span.narrow-only { "Expires " } (time_or_never(token.expires))
            }
        }
        td { span.narrow-only { "Last used " } (time_or_never(token.last_used)) }
        td.last { (action::button(request, Action::RevokeToken, &id, "Revoke")) }
    }
}

fn time_or_never(moment: Option<Time>) -> Markup {
    match moment {
        Some(moment) => time(moment),
        None => html! { span.muted { "never" } },
    }
}

pub(super) async fn act(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    if Action::of(request)? != Action::RevokeToken {
        return Err(no_such_action());
    }
    let id = TokenId::parse(request.form.get("subject")).ok_or_else(no_such_action)?;

    match request.directory.revoke_token(id).await? {
        Some(token) => Ok(Done::saying(format!(
            "revoked the token {} of {}",
            token.name.quoted(),
            token.username.quoted()
        ))),
        None => Ok(Done::saying("that token was gone already")),
    }
}
