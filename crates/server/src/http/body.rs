//! Reads a request body into memory, within limits.

use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::{StatusCode, header};
use actix_web::web::{Bytes, BytesMut};
use futures_util::StreamExt;

use crate::http::error::ApiError;

/// A request is decided when its head arrives, so its body must not be held back for long.
const TIME_LIMIT: Duration = Duration::from_secs(30);

pub(crate) async fn read(
    request: &HttpRequest,
    payload: &mut Payload,
    limit: usize,
) -> Result<Bytes, ApiError> {
    if announced_length(request).is_some_and(|length| length > limit as u64) {
        return Err(too_large(limit));
    }

    match tokio::time::timeout(TIME_LIMIT, collect(payload, limit)).await {
        Ok(collected) => collected,
        Err(_) => Err(ApiError::bad_request(
            "the body did not arrive within 30 seconds",
        )),
    }
}

pub(super) fn announced_length(request: &HttpRequest) -> Option<u64> {
    let length = request.headers().get(header::CONTENT_LENGTH)?;
    length.to_str().ok()?.trim().parse().ok()
}

async fn collect(payload: &mut Payload, limit: usize) -> Result<Bytes, ApiError> {
    let mut body = BytesMut::new();

    while let Some(chunk) = payload.next().await {
        let Ok(chunk) = chunk else {
            return Err(ApiError::bad_request(
                "the body was cut off or is badly framed",
            ));
        };

        body.extend_from_slice(&chunk);
        if body.len() > limit {
            return Err(too_large(limit));
        }
    }
    Ok(body.freeze())
}

fn too_large(limit: usize) -> ApiError {
    let description = format!("the body is larger than {} KiB", limit >> 10);
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, description)
}
