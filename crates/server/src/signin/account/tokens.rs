//! The user's API tokens. One that is made here is always narrowed to sites, and always expires.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use chrono::{TimeDelta, Utc};
use ems_domain::{ApiToken, Name, Time, Token, TokenId};
use ems_policy::{DeclaredSite, RuleKey, SystemRoute, TokenScope};
use ems_store::{NewToken, TokenFilter};
use maud::{Markup, html};

use super::{Account, Action};
use crate::http::error::ApiError;
use crate::pages::widgets::{Tone, tag, text, time};
use crate::signin::page;

const LIFETIMES: [(i64, &str); 3] = [(30, "30 days"), (90, "90 days"), (365, "1 year")];
const USUAL_DAYS: i64 = 90;

async fn all(account: &Account<'_>) -> Result<Vec<ApiToken>, ApiError> {
    let own = TokenFilter::of_user(account.signed_in.user().id);
    Ok(account.directory.tokens(own).await?)
}

pub(super) async fn section(account: &Account<'_>) -> Result<Markup, ApiError> {
    let tokens = all(account).await?;
    let button = html! { button.primary { "Make token" } };

    Ok(html! {
        section #tokens {
            h2 { "Tokens for programs" }
            p.muted {
                "A program such as git cannot sign in as you do. Give it a token in place of your \
                 password."
            }
            ul.items { @for token in &tokens { (item(account, token)) } }
            @if !account.confirmation.allows_tokens() {
                p { "Your account cannot have a new one here. Ask your administrator for help." }
            } @else if !account.sites.is_empty() {
                details open[account.action() == Some(Action::MakeToken)] {
                    summary { "Make a token" }
                    (account.confirmed_form(Action::MakeToken, fields(account), button))
                }
            }
        }
    })
}

fn item(account: &Account<'_>, token: &ApiToken) -> Markup {
    html! {
        li {
            div {
                b { (text(&token.name)) }
                @if token.has_expired(Utc::now()) { " " (tag(Tone::Bad, "expired")) }
                p.muted {
                    @if token.only.is_empty() {
                        "For all that you can open"
                    } @else {
                        "For " (text(token.only.join(", ")))
                    }
                    @if let Some(expires) = token.expires { ", until " (time(expires)) }
                    @match token.last_used {
                        Some(last_used) => { ". Last used " (time(last_used)) }
                        None => ". Not used yet",
                    }
                }
            }
            (account.button(Action::RevokeToken, &token.id.to_string(), "Revoke"))
        }
    }
}

/// After a refusal they show what was typed, less the password.
fn fields(account: &Account<'_>) -> Markup {
    let form = &account.visit.form;
    let chosen_days = form.get("days").parse().unwrap_or(USUAL_DAYS);
    let is_only_site = account.sites.len() == 1;

    html! {
        label {
            "Name, to remember what it is for"
            input name="name" value=(form.get("name")) autocomplete="off" required;
        }
        fieldset {
            legend { "Sites that it opens" }
            @for site in &account.sites {
                label.choice {
                    input type="checkbox" name="site" value=(site.name)
                        checked[is_only_site || is_chosen(account, site)];
                    (text(&site.name))
                }
            }
        }
        label {
            "Works for"
            select name="days" {
                @for (days, label) in LIFETIMES {
                    option value=(days) selected[days == chosen_days] { (label) }
                }
            }
        }
    }
}

fn is_chosen(account: &Account<'_>, site: &DeclaredSite) -> bool {
    account.visit.form.all("site").any(|name| name == site.name)
}

pub(super) async fn make(account: &Account<'_>) -> Result<Token, ApiError> {
    // The cheap refusals come first, so that they count as no guess.
    let new = NewToken {
        name: Name::lookup(account.visit.form.get("name").trim())?,
        scope: chosen_sites(account)?,
        expires: Some(chosen_expiry(account)?),
    };

    let checked = account.require_confirmation("no token was made").await?;

    let user = account.signed_in.user();
    let made = account
        .directory
        .add_own_token(user.id, checked.hash.as_ref(), &new);
    let (_, secret) = made.await?.ok_or_else(wrong_password)?;
    Ok(secret)
}

fn chosen_sites(account: &Account<'_>) -> Result<TokenScope, ApiError> {
    let chosen = account.sites.iter().filter(|site| is_chosen(account, site));
    let keys: Vec<_> = chosen.map(|site| RuleKey::stored(&site.name)).collect();

    // With no key, a scope would open everything.
    if keys.is_empty() {
        return Err(ApiError::bad_request(
            "choose at least one site for the token",
        ));
    }
    Ok(TokenScope::new(keys))
}

fn chosen_expiry(account: &Account<'_>) -> Result<Time, ApiError> {
    let days = match account.visit.form.sent("days") {
        Some(days) => days.parse().ok(),
        None => Some(USUAL_DAYS),
    };

    match LIFETIMES.iter().find(|(known, _)| Some(*known) == days) {
        Some((days, _)) => Ok(Utc::now() + TimeDelta::days(*days)),
        None => Err(ApiError::bad_request("choose how long the token works")),
    }
}

/// Someone else's token is treated like one that is gone already.
pub(super) async fn revoke(account: &Account<'_>) -> Result<(), ApiError> {
    let Some(id) = TokenId::parse(account.visit.form.get("subject")) else {
        return Err(ApiError::bad_request("the form names no token"));
    };

    if all(account).await?.iter().any(|token| token.id == id) {
        account.directory.revoke_token(id).await?;
    }
    Ok(())
}

fn wrong_password() -> ApiError {
    ApiError::bad_request("your password is wrong, so no token was made")
}

pub(super) fn new_token_page(token: &Token) -> HttpResponse {
    let content = html! {
        p { "Copy it now. It is not shown again." }
        p { code.secret #token { (token.expose()) } }
        p {
            "Where a program asks for your password, give it this token. A script can send it in \
             the header " code { "Authorization: Bearer TOKEN" } "."
        }
        (page::link_button(SystemRoute::Account.path(), "Back to your account"))
    };
    page::message(StatusCode::OK, "Your new token", content)
}
