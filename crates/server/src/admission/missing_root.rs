//! Tells the operator, once for each prefix, that `server.root` may have been forgotten.

use ems_domain::{fold, quoted};
use ems_policy::{MissingRoot, Policy, Reason, Route, RouteError};

use crate::http::log_limit::LogOnce;

pub(super) fn warn_if_passed(policy: &Policy, route: &Route<'_>, reason: Reason<'_>) {
    static WARNED: LogOnce = LogOnce::new();

    if let Some(root) = policy.root_missing_from(route, reason) {
        let fact = "was taken for a resource, and let through only because access.default is \
                    \"public\". So the rules for the rest of its path were not asked, and a login \
                    would be forwarded with its password";
        warn(&WARNED, &root, fact);
    }
}

pub(super) fn warn_if_unknown(policy: &Policy, path: &str, error: &RouteError) {
    static WARNED: LogOnce = LogOnce::new();

    let fact = match error {
        RouteError::NoResource(_) => "is no resource, so a request got 404",
        RouteError::OutsideRoot => "is outside the root, so a request got 404",
        _ => return,
    };

    if let Some(root) = policy.root_missing_from_unknown(path) {
        warn(&WARNED, &root, fact);
    }
}

fn warn(warned: &LogOnce, root: &MissingRoot, fact: &str) {
    if warned.is_new(&fold(root.as_str())) {
        let prefix = quoted(&format!("/{}", root.as_str()));
        tracing::warn!("{prefix} {fact}; {root}");
    }
}
