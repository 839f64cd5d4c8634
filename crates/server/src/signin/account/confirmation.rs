//! How a user shows again who they are, before a change that a stolen session must not make.

use std::sync::Arc;

use actix_web::HttpResponse;
use ems_config::OidcSettings;
use ems_store::Directory;
use maud::{Markup, html};

use super::{Account, Action};
use crate::http::client::Client;
use crate::http::error::ApiError;
use crate::login::Confirmed;
use crate::pages::layout::{self, Notice};
use crate::pages::widgets::{password_field, text};
use crate::signin::trip::Trip;
use crate::signin::visit::{SignedIn, Visit};

pub(super) enum Confirmation {
    OwnPassword,
    /// With the password of a directory.
    CompanyPassword,
    /// By a fresh login there, which then counts for some minutes.
    Provider {
        settings: Arc<OidcSettings>,
        is_given: bool,
        has_refresh_token: bool,
    },
}

impl Confirmation {
    pub(super) async fn of(
        visit: &Visit<'_>,
        signed_in: &SignedIn,
        directory: &Directory,
    ) -> Result<Self, ApiError> {
        let Some(tie) = directory.tie_of(signed_in.user().id).await? else {
            return Ok(Self::OwnPassword);
        };

        // If their provider is no longer configured, they are asked for a password that none fits.
        let mut providers = visit.snapshot.settings.providers.iter();
        let Some(settings) = providers.find(|one| tie.is_to(&one.source.declared)) else {
            return Ok(Self::CompanyPassword);
        };

        Ok(Self::Provider {
            settings: settings.clone(),
            is_given: directory.is_confirmed(signed_in.session.id).await?,
            has_refresh_token: tie.has_refresh_token,
        })
    }

    pub(super) fn notice(&self) -> Markup {
        let Self::Provider { is_given: true, .. } = self else {
            return Markup::default();
        };

        let line = "You have confirmed who you are. For five minutes you can make a token, or \
                    change your second factor.";
        layout::banner(Notice::Done {
            lines: vec![line.to_owned()],
            warnings: Vec::new(),
            secret: None,
        })
    }

    pub(super) fn allows_tokens(&self) -> bool {
        match self {
            Self::OwnPassword | Self::CompanyPassword => true,
            Self::Provider {
                has_refresh_token, ..
            } => *has_refresh_token,
        }
    }
}

impl Account<'_> {
    /// A form that needs it, or the way to the provider in its place.
    pub(super) fn confirmed_form(&self, action: Action, before: Markup, after: Markup) -> Markup {
        let password = match &self.confirmation {
            Confirmation::OwnPassword | Confirmation::CompanyPassword => html! {
                (self.name_field())
                (password_field("Your password", "password", "current-password"))
            },
            Confirmation::Provider { is_given: true, .. } => Markup::default(),
            Confirmation::Provider { settings, .. } => {
                let button = html! {
                    p.muted { "First sign in once more, to confirm who you are." }
                    button.primary { "Confirm with " (text(&settings.label)) }
                };
                return self.form(Action::ConfirmAtProvider, button);
            }
        };

        self.form(action, html! { (before) (password) (after) })
    }

    pub(super) async fn go_to_provider(&self, client: &Client) -> Result<HttpResponse, ApiError> {
        let Confirmation::Provider { settings, .. } = &self.confirmation else {
            return Err(ApiError::bad_request("your account has no provider"));
        };

        let provider = self.visit.provider(&settings.name, client)?;
        let trip = Trip::to_confirm(self.signed_in.session.id)?;
        trip.set_out(self.visit, &provider).await
    }

    /// `consequence` follows "so". A wrong password counts as a failed login.
    pub(super) async fn require_confirmation(
        &self,
        consequence: &str,
    ) -> Result<Confirmed, ApiError> {
        let (confirmed, fault) = match &self.confirmation {
            Confirmation::OwnPassword | Confirmation::CompanyPassword => {
                (self.check_password().await?, "your password is wrong")
            }
            Confirmation::Provider { is_given, .. } => (
                is_given.then_some(Confirmed { hash: None }),
                "you have not confirmed who you are in the last five minutes",
            ),
        };

        confirmed.ok_or_else(|| ApiError::bad_request(format!("{fault}, so {consequence}")))
    }

    async fn check_password(&self) -> Result<Option<Confirmed>, ApiError> {
        let password = self.typed_password("password")?;
        let passwords = self.visit.passwords(&self.signed_in.principal());
        passwords.confirm(self.signed_in.user(), &password).await
    }
}
