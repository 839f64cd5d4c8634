//! The `Destination` of a MOVE or a COPY, which is judged like the path itself.

use actix_web::HttpRequest;
use ems_policy::{Policy, Route};

use crate::http::error::ApiError;
use crate::http::headers::DESTINATION;

/// `method` is the one that is judged, which under forward auth is not the request's own.
pub(super) fn route<'p>(
    policy: &'p Policy,
    source: &Route<'_>,
    method: &str,
    request: &HttpRequest,
) -> Result<Option<Route<'p>>, ApiError> {
    if method != "MOVE" && method != "COPY" {
        return Ok(None);
    }

    let destination = match request.headers().get_all(DESTINATION).as_slice() {
        [] => return Ok(None),
        [only] => str::from_utf8(only.as_bytes()).ok(),
        _ => None,
    };
    let Some(destination) = destination else {
        return Err(ApiError::bad_request(
            "the Destination header must be sent once, in UTF-8",
        ));
    };

    Ok(Some(policy.route_destination(
        source,
        method,
        destination,
    )?))
}
