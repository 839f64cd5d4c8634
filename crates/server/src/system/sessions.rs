//! `POST /_ems/sessions`: a session for a user whom the caller has authenticated in some other way.

use actix_web::dev::Payload;
use actix_web::{HttpRequest, HttpResponse};
use ems_domain::{Name, Record, parse_object};

use crate::api;
use crate::http::body;
use crate::http::error::ApiError;
use crate::router;
use crate::state::State;

pub(crate) async fn answer(
    state: &State,
    request: &HttpRequest,
    payload: &mut Payload,
) -> Result<HttpResponse, ApiError> {
    let visitor = router::enter(state, request).await?.visitor()?;
    if !visitor.master {
        return Err(ApiError::unauthorized("this route needs the MasterSecret"));
    }
    let body = parse_object(
        "the body",
        &body::read(request, payload, Record::User.max_bytes()).await?,
    )?;
    let name = body
        .get("username")
        .and_then(|name| name.as_string())
        .ok_or_else(|| ApiError::bad_request("the body needs \"username\", as a string"))?;
    let started = visitor
        .directory(state)
        .start_session_for(&Name::typed(&name)?)
        .await?;
    let (user, token) =
        started.ok_or_else(|| ApiError::unauthorized("there is no enabled user of that name"))?;
    Ok(api::logged_in(&user, &token))
}
