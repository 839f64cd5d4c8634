//! The `X-Embarcadero-` headers of a request.

use actix_web::http::header::HeaderMap;
use ems_policy::SentKeys;

use crate::http::error::ApiError;

pub(crate) const PREFIX: &str = "x-embarcadero-";

#[derive(Clone, Copy, Default)]
pub(crate) struct Credentials<'a> {
    pub(crate) keys: SentKeys<'a>,
    pub(crate) token: Option<&'a [u8]>,
    pub(crate) tenant_id: Option<&'a [u8]>,
    pub(crate) tenant_secret: Option<&'a [u8]>,
}

impl<'a> Credentials<'a> {
    pub(crate) fn read(headers: &'a HeaderMap) -> Result<Self, ApiError> {
        let mut sent = Self::default();
        for (name, value) in headers {
            let slot = match name.as_str().strip_prefix(PREFIX) {
                Some("application-id") => &mut sent.keys.application_id,
                Some("app-secret") => &mut sent.keys.app_secret,
                Some("master-secret") => &mut sent.keys.master_secret,
                Some("session-token") => &mut sent.token,
                Some("tenant-id") => &mut sent.tenant_id,
                Some("tenant-secret") => &mut sent.tenant_secret,
                _ => continue,
            };
            let value = value.as_bytes().trim_ascii();
            if !value.is_empty() && slot.replace(value).is_some_and(|earlier| earlier != value) {
                return Err(ApiError::bad_request(format!(
                    "the header {name} is sent with two different values"
                )));
            }
        }
        Ok(sent)
    }
}
