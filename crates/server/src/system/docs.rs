//! Swagger UI at `/_ems/docs`. It holds nothing of this server's: the page fetches the description like any client.

use actix_web::HttpResponse;
use actix_web::http::header::{CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use actix_web::web::Bytes;
use maud::{DOCTYPE, html};

use crate::http::error::ApiError;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const KEYS: [&str; 5] = [
    "Application-Id",
    "App-Secret",
    "Master-Secret",
    "Tenant-Id",
    "Tenant-Secret",
];

/// `file` is what follows `docs`, and `root` is the URL root.
pub(crate) fn answer(file: &str, root: &str) -> Result<HttpResponse, ApiError> {
    let (kind, body): (_, Bytes) = match file {
        "" => ("text/html", page(root).into()),
        "/docs.js" => (
            "text/javascript",
            include_str!("../../assets/docs.js").into(),
        ),
        "/swagger-ui-bundle.js" => (
            "text/javascript",
            include_str!(concat!(env!("OUT_DIR"), "/swagger-ui-bundle.js")).into(),
        ),
        "/swagger-ui.css" => (
            "text/css",
            include_str!(concat!(env!("OUT_DIR"), "/swagger-ui.css")).into(),
        ),
        _ => return Err(ApiError::not_found("there is no such route under /_ems/")),
    };
    Ok(HttpResponse::Ok()
        .content_type(format!("{kind}; charset=utf-8"))
        .insert_header((CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .body(body))
}

fn page(root: &str) -> String {
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "ems API" }
                link rel="icon" href="data:,";
                link rel="stylesheet" href="/_ems/docs/swagger-ui.css";
                style { "details { font-family: sans-serif; margin: 1rem 20px } label { display: block; margin: .5rem 0 }" }
            }
            body {
                details {
                    summary { "Keys" }
                    form #keys data-description={ (root) "/api/apidoc.json" } {
                        p #status role="status" {}
                        @for key in KEYS {
                            label { input type="password" autocomplete="off" name={ "X-Embarcadero-" (key) }; " " (key) }
                        }
                        button { "Load the description" }
                    }
                }
                div #swagger {}
                script src="/_ems/docs/swagger-ui-bundle.js" {}
                script src="/_ems/docs/docs.js" {}
            }
        }
    };
    markup.into_string()
}
