//! `/_ems/oidc/NAME`: where an OpenID provider sends the browser back to.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Name, SessionId, UserId, quoted};
use ems_policy::SystemRoute;
use ems_store::Tie;
use maud::html;

use super::nonce::Nonce;
use super::trip::{Trip, cookie_name};
use super::visit::Visit;
use super::{page, password, refusal};
use crate::admission::{Principal, tenant};
use crate::http::client::Client;
use crate::http::error::ApiError;
use crate::login::NoSession;
use crate::pages::form::Form;
use crate::sources::{Failure, Provider, Source, Users};

/// A browser that is back.
struct Return<'a> {
    /// It has the query of the sign-in page.
    visit: &'a Visit<'a>,
    provider: Provider<'a>,
    trip: Trip,
    /// The provider's own query.
    answer: Form,
}

pub(super) async fn serve(mut visit: Visit<'_>, client: &Client) -> Result<HttpResponse, ApiError> {
    let name = SystemRoute::provider_in(visit.http.path()).unwrap_or_default();
    let answer = std::mem::take(&mut visit.query);

    let Some(trip) = Trip::of_state(&visit, &visit.provider(name, client)?, answer.get("state"))
    else {
        return Ok(failure_page(
            &visit,
            out_of_date(),
            SystemRoute::Login.path(),
        ));
    };

    let visit = visit.with_query(&trip.query)?;
    let back = Return {
        visit: &visit,
        provider: visit.provider(name, client)?,
        trip,
        answer,
    };

    let (outcome, again) = match back.trip.session {
        Some(session) => (
            back.confirm(session).await,
            SystemRoute::Account.path().to_owned(),
        ),
        None => (back.sign_in().await, visit.signin_page()),
    };
    let mut reply = outcome.unwrap_or_else(|error| failure_page(&visit, error, &again));

    let state = back.trip.state(&back.provider);
    visit.jar().remove(&mut reply, &cookie_name(state));
    Ok(reply)
}

impl Return<'_> {
    async fn sign_in(&self) -> Result<HttpResponse, ApiError> {
        let visit = self.visit;
        visit.record.is_sign_in.set(true);
        let tie = self.vouched_user(None).await?;

        let passwords = visit.passwords(&Principal::Anonymous);
        match passwords
            .log_in_vouched(&tie, Nonce::mark_of_browser(visit.jar()))
            .await
        {
            Ok(logged_in) => password::go_on_after_provider(visit, logged_in).await,
            Err(NoSession::Refused) => {
                let cause = format!("the user {} is disabled here", tie.username.quoted());
                self.provider.log().refusal(cause);
                Err(Failure::refusal())
            }
            Err(other) => Err(other.into()),
        }
    }

    async fn confirm(&self, session: SessionId) -> Result<HttpResponse, ApiError> {
        let signed_in = self.visit.signed_in().await?;
        let signed_in = signed_in.filter(|signed_in| signed_in.session.id == session);
        let signed_in = signed_in.ok_or_else(out_of_date)?;

        self.vouched_user(Some(signed_in.user().id)).await?;

        let directory = self.visit.directory(&signed_in.principal());
        directory.confirm_session(session).await?;
        Ok(page::redirect(SystemRoute::Account.path()))
    }

    /// With `expected`, any other user is refused, and none is created.
    async fn vouched_user(&self, expected: Option<UserId>) -> Result<Tie, ApiError> {
        let visit = self.visit;
        tenant::default(&visit.snapshot)?;

        let passwords = visit.passwords(&Principal::Anonymous);
        let state = self.trip.state(&self.provider);
        let subject = Name::stored(&state.to_hex());
        passwords.throttle_return(&subject).await?;

        if !visit
            .state
            .store
            .spend_state(state, self.trip.expires())
            .await?
        {
            return Err(out_of_date());
        }

        let error = match self.ask_provider(expected).await {
            Ok(Some(tie)) => return Ok(tie),
            Ok(None) => Failure::refusal(),
            Err(failure) => failure.at_login(&self.provider),
        };
        if error.status_code() == StatusCode::UNAUTHORIZED {
            passwords.count_failed_return(&subject).await?;
        }
        Err(error)
    }

    /// `None` is a refusal, which is in the log.
    async fn ask_provider(&self, expected: Option<UserId>) -> Result<Option<Tie>, Failure> {
        let visit = self.visit;
        let authorization = self.trip.authorization(visit, &self.provider);
        let login = self
            .provider
            .authenticate(self.code()?, &authorization)
            .await?;

        let directory = visit.directory(&Principal::Anonymous);
        let users = Users::new(&self.provider, &directory, &visit.snapshot.policy);

        if expected.is_some() {
            let tie = users.stored.tie_to(&login.account.id).await?;
            if tie.map(|tie| tie.user) != expected {
                let account = login.account.label();
                return Err(Failure::Untrusted(format!(
                    "{account} is not the user who is signed in"
                )));
            }
        }
        users.admit(&login).await
    }

    fn code(&self) -> Result<&str, Failure> {
        let source = &self.provider.settings().declared;

        if let Some(issuer) = self
            .answer
            .sent("iss")
            .filter(|issuer| *issuer != source.issuer)
        {
            let cause = format!(
                "{}.issuer: the browser comes from {}",
                source.name,
                quoted(issuer)
            );
            return Err(Failure::Untrusted(cause));
        }

        self.answer.filled("code").ok_or_else(|| {
            let error = quoted(self.answer.get("error"));
            let description = quoted(self.answer.get("error_description"));
            Failure::Untrusted(format!(
                "the provider has sent no code, and says {error}: {description}"
            ))
        })
    }
}

fn out_of_date() -> ApiError {
    ApiError::new(
        StatusCode::BAD_REQUEST,
        "this sign-in is too old, is done already, or was begun in another browser",
    )
}

/// Loading it again would not help, so it leads to `again`.
fn failure_page(visit: &Visit<'_>, error: ApiError, again: &str) -> HttpResponse {
    let content = html! {
        (page::failure(&error))
        p { "If this keeps happening, ask your administrator for help." }
        (page::link_button(again, "Try again"))
    };

    let reply = refusal::with_details(&error, "Signing in did not work", content);
    visit.record.note_refusal(error);
    reply
}
