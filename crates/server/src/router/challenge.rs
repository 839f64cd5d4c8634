//! What a site's 401 asks the client for.

use actix_web::HttpRequest;
use actix_web::http::header::{ACCEPT, HeaderMap, HeaderName, HeaderValue};
use actix_web::http::header::{USER_AGENT, WWW_AUTHENTICATE};

/// git and many other tools send their credentials only after this.
const FOR_TOOLS: &str = "Basic realm=\"ems API token\", charset=\"UTF-8\"";

/// A browser answers Basic with a password box, and no password would work there.
const FOR_BROWSERS: &str = "Bearer realm=\"ems API token\"";

const BROWSER_ENGINES: [&str; 3] = ["AppleWebKit/", "Gecko/", "Trident/"];

/// They look like a browser, and still wait for Basic.
const LOOKALIKES: [&str; 2] = ["Java/", "Thunderbird/"];

pub(super) fn add(request: &HttpRequest, reply: &mut HeaderMap) {
    let challenge = if is_from_browser(request) {
        FOR_BROWSERS
    } else {
        FOR_TOOLS
    };
    reply.insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
}

fn is_from_browser(request: &HttpRequest) -> bool {
    let headers = request.headers();
    let text_of = |name: HeaderName| {
        let value = headers.get(name).and_then(|value| value.to_str().ok());
        value.unwrap_or_default()
    };

    let agent = text_of(USER_AGENT);
    if LOOKALIKES.iter().any(|tool| agent.contains(tool)) {
        return false;
    }

    // Browsers send `Sec-Fetch-Mode` only over HTTPS and to loopback.
    headers.contains_key("sec-fetch-mode")
        || BROWSER_ENGINES.iter().any(|engine| agent.contains(engine))
        || text_of(ACCEPT).contains("text/html")
}
