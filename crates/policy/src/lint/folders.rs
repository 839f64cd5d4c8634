//! Findings about an endpoint such as `GET admin/{*}`, which guards less of its folder than it
//! seems to.

use super::crowds::admits_more;
use super::{Finding, Severity};
use crate::catalogue::Resource;
use crate::path::Segment;
use crate::{Endpoint, Policy, method};

/// It stands for any segment. No pattern can spell it.
pub(super) const ANY_SEGMENT: &str = "{name}";

pub(super) fn partly_guarded(policy: &Policy) -> Vec<Finding> {
    let mut findings = Vec::new();

    for placed in policy.rules() {
        let Some(resource) = policy.catalogue.resource(placed.key.resource()) else {
            continue;
        };
        let Some(endpoint) = resource.endpoint(&placed.key) else {
            continue;
        };
        let Some(folder) = folder_of(endpoint) else {
            continue;
        };
        let Some(gap) = first_gap(policy, resource, endpoint, folder) else {
            continue;
        };

        findings.push(Finding {
            severity: Severity::Warning,
            code: "partial-endpoint",
            key: placed.key.to_string(),
            place: placed.origin.to_string(),
            message: format!(
                "{} does not cover \"{}\". That is {}, which admits more callers",
                placed.key, gap.request, gap.endpoint.key
            ),
            fix: format!(
                "to guard the whole folder, declare the endpoint as \"* {folder}/{{**}}\"; if the \
                 rest is meant to be more open, declare that as another endpoint"
            ),
        });
    }

    findings
}

/// A request in the folder that goes to a looser endpoint.
struct Gap<'p> {
    request: String,
    endpoint: &'p Endpoint,
}

fn folder_of(endpoint: &Endpoint) -> Option<&str> {
    endpoint.pattern.as_ref()?.folder()
}

fn first_gap<'p>(
    policy: &Policy,
    resource: &'p Resource,
    guarded: &Endpoint,
    folder: &str,
) -> Option<Gap<'p>> {
    let inside = format!("{folder}/{ANY_SEGMENT}");

    for path in [folder, &inside] {
        let segments: Vec<_> = path.split('/').map(Segment::plain).collect();

        for method in method::COMMON {
            let Some(other) = resource.find(method, &segments) else {
                continue;
            };

            if !is_declared_for(folder, other) && admits_more(policy, other, guarded) {
                return Some(Gap {
                    request: format!("{method} {path}"),
                    endpoint: other,
                });
            }
        }
    }
    None
}

/// Whether the endpoint's pattern names the folder too. Then somebody has thought of its requests.
fn is_declared_for(folder: &str, endpoint: &Endpoint) -> bool {
    let Some(pattern) = &endpoint.pattern else {
        return false;
    };

    let path = pattern.folder().unwrap_or(pattern.path());
    path.eq_ignore_ascii_case(folder) || pattern.path().starts_with(&format!("{folder}/"))
}
