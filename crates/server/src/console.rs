//! The console: pages for operators, on a listener of their own.
//!
//! Every form posts to its own page, whose `act` makes the change through the same operations as
//! `emsctl` and the API.

mod action;
mod chart;
mod done;
mod entry;
mod frame;
mod links;
mod login;
mod name_field;
mod page;
mod paging;

use std::sync::Arc;

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, ResponseError, web};
use ems_domain::SessionId;

use self::entry::ConsoleRequest;
use self::page::Page;
use crate::http::connection;
use crate::http::error::ApiError;
use crate::http::request_id::RequestId;
use crate::pages::layout::Notice;
use crate::pages::reply::FormsLead;
use crate::pages::{CONSOLE_PATH, PageRequest, reply};
use crate::state::State;

const MOST_NOTICES: usize = 1_000;

pub(crate) struct Console {
    state: Arc<State>,
    /// What each session's last action has to say, on the page that follows it.
    notices: quick_cache::sync::Cache<SessionId, Notice>,
}

impl Console {
    pub(crate) fn new(state: Arc<State>) -> web::Data<Self> {
        web::Data::new(Self {
            state,
            notices: quick_cache::sync::Cache::new(MOST_NOTICES),
        })
    }

    pub(crate) async fn serve(
        console: web::Data<Self>,
        request: HttpRequest,
        payload: web::Payload,
    ) -> HttpResponse {
        let dispatched = console.dispatch(&request, payload.into_inner());
        let mut response = match RequestId::scope(dispatched).await {
            Ok(response) => response,
            Err(error) => reply::html(error.status_code(), frame::failure(&error)),
        };

        reply::add_safety_headers(response.headers_mut(), FormsLead::Home);
        connection::fit(&request, response)
    }

    async fn dispatch(
        &self,
        http: &HttpRequest,
        mut payload: Payload,
    ) -> Result<HttpResponse, ApiError> {
        let Some(path) = http.path().strip_prefix(CONSOLE_PATH) else {
            return Ok(reply::redirect(CONSOLE_PATH));
        };
        match path {
            "console.css" => return Ok(reply::style()),
            "icon.svg" => return Ok(reply::icon()),
            _ => {}
        }

        let request = PageRequest::read(&self.state, http, &mut payload).await?;
        if path == "login" {
            return Ok(login::serve(&request).await);
        }

        // Everything from here on needs the rule `_Console`.
        let Some(request) = entry::admit(request).await? else {
            let login = login::address_for(path, http.query_string());
            return Ok(reply::redirect(&login));
        };
        if path == "logout" && request.is_post() {
            return entry::logout(&request).await;
        }

        let Some(page) = Page::at(path) else {
            return Err(ApiError::not_found("there is no such page"));
        };
        if request.is_post() {
            return self.act(&request, page).await;
        }

        let last_action = self.notices.remove(&request.session_id);
        let notice = last_action.map(|(_, notice)| notice);
        show(&request, page, StatusCode::OK, notice).await
    }

    /// Success redirects, so that loading the page again does not repeat the change.
    async fn act(
        &self,
        request: &ConsoleRequest<'_>,
        page: Page,
    ) -> Result<HttpResponse, ApiError> {
        let done = match page.act(request).await {
            Ok(done) => done,
            // Shown again with what was typed, so that nothing is lost.
            Err(error) => {
                let notice = Notice::Failed(error.to_string());
                let mut response = show(request, page, error.status_code(), Some(notice)).await?;

                error.add_retry_after(&mut response);
                return Ok(response);
            }
        };

        let mut warnings = done.warnings;
        warnings.extend(request.state.store.grace_warnings().await);

        let notice = Notice::Done {
            lines: done.lines,
            warnings,
            secret: done.secret,
        };
        self.notices.insert(request.session_id, notice);

        let same_page = || format!("{}?{}", request.http.path(), request.http.query_string());
        Ok(reply::redirect(&done.next.unwrap_or_else(same_page)))
    }
}

async fn show(
    request: &ConsoleRequest<'_>,
    page: Page,
    status: StatusCode,
    notice: Option<Notice>,
) -> Result<HttpResponse, ApiError> {
    let view = page.view(request).await?;
    let document = frame::around(request, page.section(), notice, view);
    Ok(reply::html(status, document))
}
