//! Where the user is signed in, and ending that.

use ems_domain::{Purpose, Session, SessionId};
use maud::{Markup, html};

use super::{Account, Action};
use crate::http::error::ApiError;
use crate::pages::widgets::{Tone, tag, time};

const MOST_SHOWN: usize = 20;

/// Most recently used first.
async fn all(account: &Account<'_>) -> Result<Vec<Session>, ApiError> {
    let user = account.signed_in.user().id;
    let limits = account.visit.snapshot.policy.settings().sessions;
    Ok(account.directory.sessions(Some(user), limits).await?)
}

pub(super) async fn section(account: &Account<'_>) -> Result<Markup, ApiError> {
    let own = account.signed_in.session.id;
    let mut sessions = all(account).await?;
    sessions.sort_by_key(|session| session.id != own);

    let (shown, others) = sessions.split_at(sessions.len().min(MOST_SHOWN));
    Ok(html! {
        section #sessions {
            h2 { "Where you are signed in" }
            ul.items { @for session in shown { (item(account, session)) } }
            @if !others.is_empty() { p.muted { "And " (others.len()) " more." } }
            @if sessions.len() > 1 {
                (account.button(Action::EndOtherSessions, "", "Sign out everywhere else"))
            }
        }
    })
}

fn item(account: &Account<'_>, session: &Session) -> Markup {
    let is_own = session.id == account.signed_in.session.id;

    html! {
        li {
            div {
                b { (kind_of(session)) }
                @if is_own { " " (tag(Tone::Good, "this one")) }
                p.muted {
                    "Since " (time(session.created))
                    @if !is_own { ", last used " (time(session.last_used)) }
                }
            }
            @if !is_own { (account.button(Action::EndSession, &session.id.to_string(), "End")) }
        }
    }
}

fn kind_of(session: &Session) -> &'static str {
    match session.kind.as_deref() {
        Some(kind) if kind == Purpose::SignIn.as_str() => "A browser",
        Some(kind) if kind == Purpose::Console.as_str() => "The administration console",
        _ => "An app",
    }
}

/// Someone else's session is treated like one that has ended already.
pub(super) async fn end(account: &Account<'_>) -> Result<(), ApiError> {
    let wanted = SessionId::parse(account.visit.form.get("subject"));
    let sessions = all(account).await?;

    if let Some(session) = sessions.iter().find(|session| Some(session.id) == wanted) {
        account.directory.revoke_session(session.id).await?;
    }
    Ok(())
}

pub(super) async fn end_others(account: &Account<'_>) -> Result<(), ApiError> {
    let user = account.signed_in.user().id;
    let own = Some(account.signed_in.session.id);

    account.directory.revoke_sessions_except(user, own).await?;
    Ok(())
}
