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
    let too_large = || {
        ApiError::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body is larger than {} KiB", limit >> 10),
        )
    };
    let announced = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if announced.is_some_and(|length| length > limit as u64) {
        return Err(too_large());
    }
    let collect =
        async {
            let mut body = BytesMut::new();
            while let Some(chunk) = payload.next().await {
                body.extend_from_slice(&chunk.map_err(|_| {
                    ApiError::bad_request("the body was cut off or is badly framed")
                })?);
                if body.len() > limit {
                    return Err(too_large());
                }
            }
            Ok(body.freeze())
        };
    let too_slow = |_| {
        Err(ApiError::bad_request(
            "the body did not arrive within 30 seconds",
        ))
    };
    tokio::time::timeout(TIME_LIMIT, collect)
        .await
        .unwrap_or_else(too_slow)
}
