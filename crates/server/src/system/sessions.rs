//! `POST /_ems/sessions`: a session for a user whom the caller has authenticated in some other way.

use actix_web::dev::Payload;
use actix_web::{HttpRequest, HttpResponse};
use ems_domain::{Code, Fields, Name, Record, TenantId, parse_object};

use crate::admission::{Admission, Principal};
use crate::http::error::ApiError;
use crate::http::{body, reply};
use crate::login;
use crate::state::State;

pub(super) async fn start(
    state: &State,
    request: &HttpRequest,
    payload: &mut Payload,
) -> Result<HttpResponse, ApiError> {
    // Also after the body, which can be held back until the MasterSecret has been replaced.
    admit(state, request).await?;
    let body = body::read(request, payload, Record::User.max_bytes()).await?;
    let (admission, tenant) = admit(state, request).await?;

    let fields = parse_object("the body", &body)?;
    let name = user_name_in(&fields)?;
    let code = fields.get("code").and_then(Code::from_json);

    let principal = Principal::MasterSecret { session: None };
    let actor = principal.actor(admission.address);
    let directory = state.store.directory(tenant, actor);

    // The second factor is ours to check, or a redirected login would skip it.
    let settings = &admission.snapshot.settings;
    let started = directory.start_session_for(&name, code.as_ref(), login::factor_setup(settings));

    match started.await? {
        Some(Ok(session)) => Ok(reply::logged_in(&session.user, &session.token)),
        Some(Err(refusal)) => Err(login::word_refusal(refusal, settings, tenant)),
        None => Err(ApiError::unauthorized(
            "there is no enabled user of that name",
        )),
    }
}

async fn admit<'a>(
    state: &'a State,
    request: &'a HttpRequest,
) -> Result<(Admission<'a>, TenantId), ApiError> {
    let admission = Admission::begin(state, request).await?;
    let tenant = admission.tenant()?;

    if !admission.has_master_secret {
        return Err(ApiError::unauthorized("this route needs the MasterSecret"));
    }
    Ok((admission, tenant))
}

fn user_name_in(fields: &Fields) -> Result<Name, ApiError> {
    match fields.get("username").and_then(|name| name.as_string()) {
        Some(name) => Ok(Name::typed(&name)?),
        None => Err(ApiError::bad_request(
            "the body needs \"username\", as a string",
        )),
    }
}
