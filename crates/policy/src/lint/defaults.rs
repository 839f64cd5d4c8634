//! Findings about what is open only because `access.default` is "public".

use super::crowds::{decided_by, is_redirected};
use super::{Finding, Severity};
use crate::{DefaultAccess, Endpoint, Policy, Reason};

pub(super) fn open_by_default(policy: &Policy) -> Vec<Finding> {
    let mut findings = Vec::new();
    for resource in policy.resources() {
        if policy.serves(&resource) {
            findings.extend(open_resource(policy, &resource));
        }
    }

    let settings = policy.settings();
    let serves_undeclared = settings.catch_all || settings.forward_auth;
    if settings.access.default == DefaultAccess::Public && serves_undeclared {
        let what_is = "every other resource of the service behind this server is";
        let fix = "set access.default = \"closed\"".to_owned();
        findings.push(finding(Severity::Grave, "*", what_is, fix));
    }

    findings
}

fn open_resource(policy: &Policy, resource: &str) -> Option<Finding> {
    let endpoints = policy.endpoints_of(resource);
    let open: Vec<_> = endpoints
        .iter()
        .filter(|endpoint| is_open_by_default(policy, endpoint))
        .map(|endpoint| endpoint.key.as_str())
        .collect();

    let what_is = match open[..] {
        [] => return None,
        _ if open.len() == endpoints.len() => format!("{resource} is"),
        [only] => format!("{only} is"),
        _ => format!("{} are", open.join(", ")),
    };

    let is_builtin = endpoints[0].builtin.is_some();
    let severity = if is_builtin {
        Severity::Grave
    } else {
        Severity::Warning
    };

    let fix = format!(
        "give {resource} a rule; if it is meant to be open, say so with {{\"public\":true}}"
    );
    Some(finding(severity, resource, &what_is, fix))
}

fn is_open_by_default(policy: &Policy, endpoint: &Endpoint) -> bool {
    decided_by(policy, endpoint) == Reason::Default(DefaultAccess::Public)
        && !is_redirected(policy, endpoint)
}

/// `what_is` starts the message, with a subject and its verb.
fn finding(severity: Severity, key: &str, what_is: &str, fix: String) -> Finding {
    Finding {
        severity,
        code: "open-by-default",
        key: key.to_owned(),
        place: "access.default".to_owned(),
        message: format!(
            "{what_is} open to anonymous callers, only because no rule says otherwise and the \
             default is \"public\""
        ),
        fix,
    }
}
