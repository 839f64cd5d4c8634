//! What ems needs to know of HTTP methods.

pub(crate) const COMMON: [&str; 6] = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// A pattern takes these only in upper case, since `report` or `search` is more likely a path that
/// lacks its method.
pub(crate) const RARE: [&str; 11] = [
    "QUERY",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "MKCALENDAR",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
    "REPORT",
    "SEARCH",
];

/// HEAD counts as GET.
pub(crate) fn as_judged(method: &str) -> &str {
    if method == "HEAD" { "GET" } else { method }
}

/// Some frameworks take `post` for POST, which another rule may decide. CONNECT asks for a tunnel,
/// and not for a path.
pub(crate) fn is_forwardable(method: &str) -> bool {
    method != "CONNECT" && !method.bytes().any(|byte| byte.is_ascii_lowercase())
}
