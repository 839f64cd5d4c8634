//! Swagger UI at `/_ems/docs`. It holds nothing of this server's: the page fetches the description
//! like any client.

use actix_web::HttpResponse;
use actix_web::body::MessageBody;
use actix_web::http::header::{CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use ems_policy::SystemRoute;
use maud::{DOCTYPE, Markup, html};

use crate::http::headers::CredentialHeader;
use crate::state::State;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; \
    img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const STYLE: &str = "details { font-family: sans-serif; margin: 1rem 20px } \
    label { display: block; margin: .5rem 0 }";

/// What the request for the description may need.
const KEYS: [CredentialHeader; 5] = [
    CredentialHeader::ApplicationId,
    CredentialHeader::AppSecret,
    CredentialHeader::MasterSecret,
    CredentialHeader::TenantId,
    CredentialHeader::TenantSecret,
];

pub(super) fn page(state: &State) -> HttpResponse {
    let root = state.cache.last_snapshot().policy.settings().root_path();

    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "ems API" }
                link rel="icon" href="data:,";
                link rel="stylesheet" href=(SystemRoute::SwaggerStyle.path());
                style { (STYLE) }
            }
            body {
                (key_form(&root))
                div #swagger {}
                script src=(SystemRoute::SwaggerScript.path()) {}
                script src=(SystemRoute::DocsScript.path()) {}
            }
        }
    };

    file("text/html", page.into_string())
}

fn key_form(root: &str) -> Markup {
    html! {
        details {
            summary { "Keys" }
            form #keys data-description={ (root) "/api/apidoc.json" } {
                p #status role="status" {}
                @for key in KEYS {
                    label {
                        input type="password" autocomplete="off" name=(key.name());
                        " " (key.short_name())
                    }
                }
                button { "Load the description" }
            }
        }
    }
}

pub(super) fn script() -> HttpResponse {
    file("text/javascript", include_str!("../../assets/docs.js"))
}

pub(super) fn swagger_script() -> HttpResponse {
    let script = include_str!(concat!(env!("OUT_DIR"), "/swagger-ui-bundle.js"));
    file("text/javascript", script)
}

pub(super) fn swagger_style() -> HttpResponse {
    let style = include_str!(concat!(env!("OUT_DIR"), "/swagger-ui.css"));
    file("text/css", style)
}

fn file(media_type: &str, body: impl MessageBody + 'static) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(format!("{media_type}; charset=utf-8"))
        .insert_header((CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .body(body)
}
