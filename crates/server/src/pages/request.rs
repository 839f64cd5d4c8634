//! A browser's request, before it is known whose it is.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::Method;

use super::cookie::Cookie;
use super::form::Form;
use crate::cache::{Current, Footing, Snapshot};
use crate::http::error::ApiError;
use crate::http::peer::Peer;
use crate::state::State;

pub(crate) struct PageRequest<'a> {
    pub(crate) state: &'a State,
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) footing: Footing,
    pub(crate) http: &'a HttpRequest,
    pub(crate) cookie: Cookie,
    pub(crate) query: Form,
    /// Empty unless this is a POST, whose CSRF token has then been checked.
    pub(crate) form: Form,
}

impl<'a> PageRequest<'a> {
    pub(crate) async fn read(
        state: &'a State,
        http: &'a HttpRequest,
        payload: &mut Payload,
    ) -> Result<Self, ApiError> {
        let settings = state.cache.last_snapshot().settings.clone();
        let peer = Peer::new(http, &settings.server);
        let cookie = Cookie::of(http, peer.is_https())?;

        let form = if http.method() == Method::POST {
            Form::posted(http, payload, &cookie, &peer).await?
        } else {
            Form::default()
        };

        // After the form has arrived, so that holding a body back cannot outlast a revocation.
        let Current { snapshot, footing } = state.cache.current().await?;
        let query = Form::parse(http.query_string().as_bytes())?;

        Ok(Self {
            state,
            snapshot,
            footing,
            http,
            cookie,
            query,
            form,
        })
    }

    pub(crate) fn is_post(&self) -> bool {
        self.http.method() == Method::POST
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        Peer::new(self.http, &self.snapshot.settings.server).client_address()
    }
}
