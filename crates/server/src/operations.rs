//! The server's part in the operations that it shares with `emsctl`: who is asking, where
//! passwords are hashed, and how the API and the pages word a refusal.

use actix_web::http::StatusCode;
use ems_domain::{Password, PasswordHash, User};
use ems_policy::Refusal;
use ems_store::{Directory, FrontEnd};

use crate::admission::{Admitted, Principal};
use crate::cache::Snapshot;
use crate::http::error::ApiError;
use crate::login::Passwords;
use crate::state::State;

pub(crate) type Operations<'a> = ems_store::Operations<'a, WebFrontEnd<'a>>;

pub(crate) struct WebFrontEnd<'a> {
    passwords: Passwords<'a>,
    is_for_page: bool,
    denied_status: u16,
}

pub(crate) fn for_request<'a>(admitted: &'a Admitted<'_>) -> Operations<'a> {
    let directory = admitted.directory();
    for_principal(
        admitted.state,
        admitted.snapshot,
        &admitted.principal,
        directory,
    )
}

pub(crate) fn for_principal<'a>(
    state: &'a State,
    snapshot: &'a Snapshot,
    principal: &'a Principal,
    directory: Directory,
) -> Operations<'a> {
    let front_end = WebFrontEnd {
        passwords: Passwords::new(state, &snapshot.settings, directory.clone()),
        is_for_page: principal.has_cookie(),
        denied_status: snapshot.policy.settings().access.denied_status,
    };

    let session = principal.session().map(|session| session.id);
    Operations::new(
        directory,
        &snapshot.policy,
        principal.requester(),
        front_end,
    )
    .in_session(session)
}

impl FrontEnd for WebFrontEnd<'_> {
    type Error = ApiError;

    fn word(&self, refusal: Refusal) -> ApiError {
        if self.is_for_page
            && let Some(error) = in_words_for_a_page(&refusal)
        {
            return error;
        }
        ApiError::refused(refusal, self.denied_status)
    }

    async fn hash(&self, password: Password) -> Result<PasswordHash, ApiError> {
        self.passwords.hash(password).await
    }

    async fn verify(
        &self,
        user: &User,
        password: &Password,
    ) -> Result<Option<PasswordHash>, ApiError> {
        self.passwords.verify_current(&user.name, password).await
    }
}

/// For the refusals whose usual words speak of a request's body, or leave out the way ahead.
fn in_words_for_a_page(refusal: &Refusal) -> Option<ApiError> {
    let words = match refusal {
        Refusal::CurrentPasswordMissing => {
            "changing your own password needs your current password".to_owned()
        }
        Refusal::CurrentPasswordWrong => "your current password is wrong".to_owned(),
        Refusal::ClosesLogin => format!("{refusal}; if you mean it, use emsctl"),
        _ => return None,
    };

    Some(ApiError::new(StatusCode::BAD_REQUEST, words))
}
