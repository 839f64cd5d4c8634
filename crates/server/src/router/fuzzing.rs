//! What `checks/fuzz` asserts of the parsers beside this file.

use actix_web::http::header::{CACHE_CONTROL, HeaderMap, HeaderValue, VARY};

use super::caching::{add_to_vary, make_private, says_public};

/// Whatever a service says, a private reply is not public.
pub fn cache_headers(line: &[u8]) {
    let Ok(value) = HeaderValue::from_bytes(line) else {
        return;
    };
    let mut headers = HeaderMap::new();
    headers.insert(CACHE_CONTROL, value.clone());
    headers.insert(VARY, value);

    make_private(&mut headers);
    add_to_vary(&mut headers, HeaderValue::from_static("Cookie"));

    assert!(!says_public(&headers));
    assert_eq!(headers.get_all(VARY).count(), 1);
}
