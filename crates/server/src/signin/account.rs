//! `/_ems/account`: a user's sites, password, second factor, sessions and API tokens.

mod confirmation;
mod factor;
mod password;
mod sessions;
mod tokens;

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Password, SecretDigest};
use ems_policy::{Caller, DeclaredSite, SystemRoute};
use ems_store::Directory;
use maud::{Markup, html};

use self::confirmation::Confirmation;
use super::page;
use super::visit::{SignedIn, Visit};
use crate::http::client::Client;
use crate::http::error::ApiError;
use crate::pages::layout::{self, Notice};
use crate::pages::widgets::{hidden, text};

/// The form field that names the action.
const ACTION_FIELD: &str = "do";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    ChangePassword,
    ConfirmAtProvider,
    BeginEnrolment,
    ConfirmEnrolment,
    RemoveFactor,
    EndSession,
    EndOtherSessions,
    MakeToken,
    RevokeToken,
}

impl Action {
    const ALL: [Self; 9] = [
        Self::ChangePassword,
        Self::ConfirmAtProvider,
        Self::BeginEnrolment,
        Self::ConfirmEnrolment,
        Self::RemoveFactor,
        Self::EndSession,
        Self::EndOtherSessions,
        Self::MakeToken,
        Self::RevokeToken,
    ];

    fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|action| action.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::ChangePassword => "password",
            Self::ConfirmAtProvider => "confirm",
            Self::BeginEnrolment => "enrol",
            Self::ConfirmEnrolment => "confirm-factor",
            Self::RemoveFactor => "remove-factor",
            Self::EndSession => "end-session",
            Self::EndOtherSessions => "end-other-sessions",
            Self::MakeToken => "make-token",
            Self::RevokeToken => "revoke-token",
        }
    }
}

/// What each section takes.
struct Account<'a> {
    visit: &'a Visit<'a>,
    signed_in: SignedIn,
    /// Changes are audited under this user.
    directory: Directory,
    /// Those that the user may open.
    sites: Vec<&'a DeclaredSite>,
    confirmation: Confirmation,
}

pub(super) async fn serve(visit: &Visit<'_>, client: &Client) -> Result<HttpResponse, ApiError> {
    let Some(signed_in) = visit.signed_in().await? else {
        return Ok(page::redirect(SystemRoute::Login.path()));
    };

    let policy = &visit.snapshot.policy;
    let directory = visit.directory(&signed_in.principal());
    let account = Account {
        visit,
        confirmation: Confirmation::of(visit, &signed_in, &directory).await?,
        directory,
        sites: policy.sites_open_to(Caller::user(signed_in.user())),
        signed_in,
    };

    if !visit.is_post() {
        return account.show(StatusCode::OK, account.notice()).await;
    }

    match account.act(client).await {
        Ok(reply) => Ok(reply),
        Err(error) => {
            let notice = Some(page::failure(&error));
            let mut reply = account.show(error.status_code(), notice).await?;

            error.add_retry_after(&mut reply);
            visit.record.note_refusal(error);
            Ok(reply)
        }
    }
}

impl Account<'_> {
    async fn act(&self, client: &Client) -> Result<HttpResponse, ApiError> {
        let csrf_token = &self.signed_in.csrf_token;
        self.visit.check_form(std::slice::from_ref(csrf_token))?;

        let Some(action) = self.action() else {
            return Err(ApiError::bad_request("this page has no such action"));
        };
        match action {
            Action::ChangePassword => password::change(self).await?,
            Action::ConfirmAtProvider => return self.go_to_provider(client).await,
            Action::BeginEnrolment => return factor::begin(self).await,
            Action::ConfirmEnrolment => return factor::confirm(self).await,
            Action::RemoveFactor => factor::remove(self).await?,
            Action::EndSession => sessions::end(self).await?,
            Action::EndOtherSessions => sessions::end_others(self).await?,
            Action::RevokeToken => tokens::revoke(self).await?,
            // It is stored nowhere, so only this very reply can show it.
            Action::MakeToken => return Ok(tokens::new_token_page(&tokens::make(self).await?)),
        }

        // A redirect, so that loading the page again does not repeat the change.
        let path = SystemRoute::Account.path();
        let receipt = self.receipt(action);
        Ok(page::redirect(&format!("{path}?done={receipt}")))
    }

    /// Only this session can make it, so that no stranger's link can report a change.
    fn receipt(&self, action: Action) -> String {
        let text = format!("{} {}", action.name(), self.signed_in.csrf_token);
        SecretDigest::of(text).to_hex()[..16].to_owned()
    }

    /// About the action that has redirected here.
    fn notice(&self) -> Option<Markup> {
        let receipt = self.visit.query.sent("done")?;
        let mut actions = Action::ALL.into_iter();

        let line = match actions.find(|action| self.receipt(*action) == receipt)? {
            Action::ChangePassword => "Your password is changed. Your other sessions have ended.",
            Action::EndSession => "That session has ended.",
            Action::EndOtherSessions => "Your other sessions have ended.",
            Action::RevokeToken => "That token no longer works.",
            Action::RemoveFactor => "Your second factor is removed.",
            Action::ConfirmAtProvider
            | Action::BeginEnrolment
            | Action::ConfirmEnrolment
            | Action::MakeToken => return None,
        };

        Some(layout::banner(Notice::Done {
            lines: vec![line.to_owned()],
            warnings: Vec::new(),
            secret: None,
        }))
    }

    fn action(&self) -> Option<Action> {
        Action::named(self.visit.form.get(ACTION_FIELD))
    }

    fn typed_password(&self, field: &str) -> Result<Password, ApiError> {
        Ok(Password::parse(self.visit.form.get(field))?)
    }

    fn form(&self, action: Action, fields: Markup) -> Markup {
        let fields = html! {
            (hidden(ACTION_FIELD, action.name()))
            (fields)
        };
        page::form(&self.signed_in.csrf_token, fields)
    }

    /// A form that is one button, about `subject`.
    fn button(&self, action: Action, subject: &str, label: &str) -> Markup {
        let fields = html! {
            (hidden("subject", subject))
            button { (label) }
        };
        self.form(action, fields)
    }

    fn name_field(&self) -> Markup {
        page::name_field(&self.signed_in.user().name)
    }

    async fn show(
        &self,
        status: StatusCode,
        notice: Option<Markup>,
    ) -> Result<HttpResponse, ApiError> {
        let body = html! {
            main.medium.visitor {
                div.heading {
                    div {
                        h1 { "Your account" }
                        p.lead { "Signed in as " b { (text(&self.signed_in.user().name)) } }
                    }
                    (page::sign_out_button(&self.signed_in.csrf_token))
                }
                @if let Some(notice) = notice { (notice) }
                (self.confirmation.notice())
                (self.sites_section())
                (password::section(self))
                (factor::section(self).await?)
                (sessions::section(self).await?)
                (tokens::section(self).await?)
            }
        };

        Ok(page::whole(status, "Your account", body))
    }

    fn sites_section(&self) -> Markup {
        html! {
            section #sites {
                h2 { "Your sites" }
                @if self.sites.is_empty() {
                    p.muted { "You cannot open any site yet. Ask your administrator for access." }
                }
                div.sites {
                    @for site in &self.sites {
                        a href=(site.url) { b { (text(&site.name)) } (page::address_of(site)) }
                    }
                }
            }
        }
    }
}
