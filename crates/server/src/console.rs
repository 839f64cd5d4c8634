//! The console: pages rendered on the server, with no script, on a listener of their own.
//!
//! Every form posts to its own page, whose `act` makes the change through the same operations as `emsctl`.

mod chart;
mod cookie;
mod entry;
mod form;
mod layout;
mod pages;
mod widgets;

use std::sync::Arc;

use actix_web::dev::Payload;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, ResponseError, web};
use ems_domain::SessionId;
use ems_store::Directory;
use maud::Markup;
use quick_cache::sync::Cache;

use self::cookie::Cookie;
pub(crate) use self::cookie::{is_console_cookie, without_console_cookie};
use self::form::Form;
use self::layout::Notice;
use self::pages::Page;
use crate::cache::Session;
use crate::cache::snapshot::Snapshot;
use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::http::request_id::RequestId;
use crate::state::State;

/// Browsers send a host's cookies to all its ports. Under this path, which no resource can have, ours never
/// goes to a service behind the gateway or behind another proxy on this host.
pub(crate) const BASE: &str = "/_console/";

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];
const MOST_NOTICES: usize = 1_000;

pub(crate) struct Console {
    state: Arc<State>,
    /// What each session's last action has to say, on the page that follows it.
    notices: Cache<SessionId, Vec<String>>,
}

/// A request, before it is known whose it is.
struct Arrival<'a> {
    state: &'a State,
    snapshot: Arc<Snapshot>,
    request: &'a HttpRequest,
    cookie: Cookie,
    query: Form,
    /// Empty unless this is a POST, whose CSRF token has then been checked.
    form: Form,
}

/// A request of someone whom the rule `_Console` admits.
struct Visit<'a> {
    arrival: Arrival<'a>,
    session: Session,
    directory: Directory,
}

impl<'a> std::ops::Deref for Visit<'a> {
    type Target = Arrival<'a>;

    fn deref(&self) -> &Arrival<'a> {
        &self.arrival
    }
}

/// What came of a form: where to go next, and what to say there.
struct Done {
    next: Option<String>,
    notice: Vec<String>,
}

impl Done {
    fn saying(sentence: String) -> Self {
        Self {
            next: None,
            notice: vec![sentence],
        }
    }

    fn then_go_to(self, next: String) -> Self {
        Self {
            next: Some(next),
            ..self
        }
    }
}

impl Console {
    pub(crate) fn new(state: Arc<State>) -> web::Data<Self> {
        web::Data::new(Self {
            state,
            notices: Cache::new(MOST_NOTICES),
        })
    }

    pub(crate) async fn serve(
        console: web::Data<Self>,
        request: HttpRequest,
        payload: web::Payload,
    ) -> HttpResponse {
        let answered = RequestId::scope(console.answer(&request, payload.into_inner())).await;
        let mut response =
            answered.unwrap_or_else(|error| html(error.status_code(), layout::failure(&error)));
        for (name, value) in HEADERS {
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value));
        }
        crate::http::connection::fit(&request, response)
    }

    async fn answer(
        &self,
        request: &HttpRequest,
        mut payload: Payload,
    ) -> Result<HttpResponse, ApiError> {
        let path = match request.path().strip_prefix(BASE) {
            None => return Ok(redirect(BASE)),
            Some("console.css") => {
                return Ok(HttpResponse::Ok()
                    .content_type("text/css")
                    .body(include_str!("../assets/console.css")));
            }
            Some("icon.svg") => {
                return Ok(HttpResponse::Ok()
                    .content_type("image/svg+xml")
                    .body(include_str!("../assets/icon.svg")));
            }
            Some(path) => path,
        };
        let settings = self.state.access.last_snapshot().settings.clone();
        let client = Client::new(request, &settings.server.trusted_proxies);
        let cookie = Cookie::of(request, client.is_https())?;
        let form = match request.method() == Method::POST {
            true => Form::posted(request, &mut payload, &cookie, &client).await?,
            false => Form::default(),
        };
        // After the form has arrived, so that holding a body back cannot outlast a revocation.
        let snapshot = self.state.access.snapshot().await?;
        let arrival = Arrival {
            state: &self.state,
            snapshot,
            request,
            cookie,
            query: Form::parse(request.query_string().as_bytes())?,
            form,
        };
        if path == "login" {
            return entry::login(&arrival).await;
        }
        match entry::admit(arrival).await? {
            None => Ok(redirect(&format!("{BASE}login"))),
            Some(visit) if path == "logout" && visit.is_post() => entry::logout(&visit).await,
            Some(visit) => {
                self.show(
                    &visit,
                    Page::at(path).ok_or_else(|| ApiError::not_found("there is no such page"))?,
                )
                .await
            }
        }
    }

    async fn show(&self, visit: &Visit<'_>, page: Page) -> Result<HttpResponse, ApiError> {
        let (status, notice) = match visit.is_post() {
            false => (
                StatusCode::OK,
                self.notices
                    .remove(&visit.session.id)
                    .map(|(_, lines)| Notice::Done(lines)),
            ),
            true => match page.act(visit).await {
                Ok(Done { next, notice }) => {
                    self.notices.insert(visit.session.id, notice);
                    return Ok(redirect(&next.unwrap_or_else(|| {
                        format!("{}?{}", visit.request.path(), visit.request.query_string())
                    })));
                }
                // Shown again with what was typed, so that nothing is lost.
                Err(error) => (error.status_code(), Some(Notice::Failed(error.to_string()))),
            },
        };
        Ok(html(
            status,
            layout::page(visit, page.section(), notice, page.view(visit).await?),
        ))
    }
}

impl Arrival<'_> {
    fn is_post(&self) -> bool {
        self.request.method() == Method::POST
    }
}

fn html(status: StatusCode, markup: Markup) -> HttpResponse {
    HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .body(markup.into_string())
}

fn redirect(to: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, to.trim_end_matches('?')))
        .finish()
}

/// The address of a page, with those parameters that are not empty.
fn link(page: &str, parameters: &[(&str, &str)]) -> String {
    let given = parameters.iter().filter(|(_, value)| !value.is_empty());
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(given)
        .finish();
    format!(
        "{BASE}{page}{}{query}",
        if query.is_empty() { "" } else { "?" }
    )
}
