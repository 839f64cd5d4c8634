//! What a request says about its sender. Nothing here has been checked yet.

use actix_web::http::header::HeaderMap;
use ems_policy::SentKeys;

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
