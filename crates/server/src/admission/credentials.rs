//! What a request says about its sender. Nothing here has been checked yet.

use std::borrow::Cow;

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use ems_domain::is_meant_as_api_token;
use ems_policy::SentKeys;

use super::authorization::Authorization;
use crate::http::error::ApiError;
use crate::http::headers::CredentialHeader;

#[derive(Clone, Copy, Default)]
pub(crate) struct Credentials<'a> {
    pub(crate) keys: SentKeys<'a>,
    pub(crate) session_token: Option<&'a [u8]>,
    pub(crate) tenant_id: Option<&'a [u8]>,
    pub(crate) tenant_secret: Option<&'a [u8]>,
}

impl<'a> Credentials<'a> {
    /// An empty header counts as absent.
    pub(crate) fn read(headers: &'a HeaderMap) -> Result<Self, ApiError> {
        let mut credentials = Self::default();

        for (name, value) in headers {
            let Some(header) = CredentialHeader::named(name.as_str()) else {
                continue;
            };
            let value = value.as_bytes().trim_ascii();
            if value.is_empty() {
                continue;
            }

            let slot = credentials.slot(header);
            if slot.is_some_and(|earlier| earlier != value) {
                return Err(ApiError::bad_request(format!(
                    "the header {name} is sent with two different values"
                )));
            }
            *slot = Some(value);
        }

        Ok(credentials)
    }

    /// The API token, from whichever header has it. It may be malformed.
    pub(super) fn api_token(
        &self,
        headers: &'a HeaderMap,
    ) -> Result<Option<Cow<'a, [u8]>>, ApiError> {
        let mut sent = self.session_token.map(Cow::Borrowed);

        for header in headers.get_all(AUTHORIZATION) {
            match Authorization::read(header.as_bytes()) {
                Authorization::NotOurs => {}
                Authorization::Misplaced => {
                    return Err(ApiError::unauthorized(
                        "send an API token as \"Authorization: Bearer TOKEN\", or as the password \
                         of Basic",
                    ));
                }
                Authorization::Token(token) if sent.as_ref().is_some_and(|sent| *sent != token) => {
                    return Err(ApiError::unauthorized(
                        "the request has two different tokens; send one",
                    ));
                }
                Authorization::Token(token) => sent = Some(token),
            }
        }

        Ok(sent.filter(|sent| is_meant_as_api_token(sent)))
    }

    fn slot(&mut self, header: CredentialHeader) -> &mut Option<&'a [u8]> {
        match header {
            CredentialHeader::ApplicationId => &mut self.keys.application_id,
            CredentialHeader::AppSecret => &mut self.keys.app_secret,
            CredentialHeader::MasterSecret => &mut self.keys.master_secret,
            CredentialHeader::SessionToken => &mut self.session_token,
            CredentialHeader::TenantId => &mut self.tenant_id,
            CredentialHeader::TenantSecret => &mut self.tenant_secret,
        }
    }
}
