//! The `[resources.NAME]` sections.

use ems_domain::{did_you_mean, fold, quoted};
use ems_policy::{AnonymousTenant, DeclaredResource, Pattern, RuleKey, check_resource_name};

use super::document::{Entry, File};
use crate::draft::{BackendDraft, Draft, ResourceDraft};
use crate::setting_value::{Fault, SettingValue};
use crate::table::{group_name, sent_secret};
use crate::written::Topic;
use crate::{FixedHeaders, UpstreamUrl};

const KEYS: [&str; 10] = [
    "reply",
    "upstream",
    "timeout",
    "secret",
    "secret_file",
    "headers",
    "pass_tenant",
    "send_groups",
    "endpoints",
    "anonymous_tenant",
];

/// One layer may set only one key of each pair.
const RIVALS: [[&str; 2]; 2] = [["reply", "upstream"], SECRET_RIVALS];
pub(super) const SECRET_RIVALS: [&str; 2] = ["secret", "secret_file"];

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    if let Err(cause) = check_resource_name(entry.key) {
        return draft.error(&entry.place, cause);
    }

    let folded = fold(entry.key).into_owned();
    let mut resource = match draft.resources.remove(&folded) {
        Some(earlier) => continued(draft, earlier, entry),
        None => ResourceDraft::new(entry.key, &entry.place),
    };

    let settings = file.children(draft, entry, "[resources.Country]");
    report_rivals(draft, "resource", entry, &settings, &RIVALS);

    for setting in settings {
        let value = file.value_of(&setting);
        match value.and_then(|value| set(draft, &mut resource, setting.key, value)) {
            // Only what this layer says counts as its own, and not what it has from an earlier one.
            Ok(Some(protection)) => {
                let topic = Topic::OfResource(folded.clone(), protection);
                draft.written.note(topic, &entry.place);
            }
            Ok(None) => {}
            Err(fault) => {
                let message = format!("resources.{}.{} {fault}", entry.key, setting.key);
                draft.error(&setting.place, message);
            }
        }
    }

    draft.resources.insert(folded, resource);
}

/// A later layer may go on with what an earlier one declared.
pub(super) fn continued(
    draft: &mut Draft,
    earlier: ResourceDraft,
    entry: &Entry<'_>,
) -> ResourceDraft {
    if earlier.place.is_in_layer_of(&entry.place) {
        let origin = earlier.place.origin();
        let message = format!("{} is already declared, at {origin}", entry.key);
        draft.error(&entry.place, message);
        return earlier;
    }

    ResourceDraft {
        place: entry.place.clone(),
        ..earlier
    }
}

pub(super) fn report_rivals(
    draft: &mut Draft,
    kind: &str,
    entry: &Entry<'_>,
    settings: &[Entry<'_>],
    rivals: &[[&str; 2]],
) {
    let name = entry.key;
    let has = |key: &str| settings.iter().any(|setting| setting.key == key);

    for [one, other] in rivals {
        if has(one) && has(other) {
            let message = format!("the {kind} {name} has both {one} and {other}; keep one");
            draft.error(&entry.place, message);
        }
    }
}

/// Returns the name of what it has set, if to lose that could protect less.
pub(super) fn set(
    draft: &mut Draft,
    resource: &mut ResourceDraft,
    key: &str,
    value: SettingValue<'_>,
) -> Result<Option<&'static str>, Fault> {
    match key {
        "reply" => {
            resource.backend = Some(BackendDraft::Reply(value.json.to_string()));
            Ok(None)
        }
        "upstream" => {
            let url = UpstreamUrl::parse(value.text()?)?;
            resource.backend = Some(BackendDraft::Upstream(url));
            Ok(Some("upstream"))
        }
        "timeout" => {
            resource.timeout = Some(value.duration()?);
            Ok(None)
        }
        // A blank secret overrides nothing.
        "secret" if value.text()?.is_empty() => Ok(None),
        "secret" => {
            resource.secret = Some(sent_secret(&value)?);
            Ok(Some("secret"))
        }
        "secret_file" => {
            let secret = draft.read_secret_file(value)?;
            resource.secret = Some(sent_secret(&secret)?);
            Ok(Some("secret"))
        }
        "headers" => {
            resource.headers = FixedHeaders::read(&draft.read_header_files(value)?)?;
            Ok((!resource.headers.is_empty()).then_some("headers"))
        }
        "pass_tenant" => {
            resource.pass_tenant = Some(value.boolean()?);
            Ok(Some("pass_tenant"))
        }
        "send_groups" => {
            let names = value.list(group_name)?;
            resource.send_groups = Some(names.iter().map(|name| fold(name).into_owned()).collect());
            Ok(Some("send_groups"))
        }
        "endpoints" => {
            resource.endpoints = endpoints(&resource.name, &value)?;
            // An empty table may have been cut off after its header.
            Ok((!resource.endpoints.is_empty()).then_some("endpoints"))
        }
        "anonymous_tenant" => {
            resource.anonymous_tenant = anonymous_tenant(&resource.name, &value)?;
            Ok(Some("anonymous_tenant"))
        }
        _ => Err(format!("is an unknown setting{}", did_you_mean(key, KEYS))),
    }
}

fn endpoints(resource: &str, value: &SettingValue<'_>) -> Result<Vec<(String, Pattern)>, Fault> {
    let Some(table) = value.json.as_object() else {
        return Err("must be a table, such as { Purge = \"POST purge\" }".to_owned());
    };

    let requests = table
        .iter()
        .map(|(name, request)| (name.as_str(), request.as_str().unwrap_or_default()));
    match DeclaredResource::new(resource, requests) {
        Ok(declared) => Ok(declared.endpoints),
        Err(cause) => Err(format!("cannot be used: {cause}")),
    }
}

fn anonymous_tenant(resource: &str, value: &SettingValue<'_>) -> Result<AnonymousTenant, Fault> {
    let names = match (value.json.as_bool(), value.strings()) {
        (Some(true), _) => return Ok(AnonymousTenant::Everywhere),
        (Some(false), _) => return Ok(AnonymousTenant::Nowhere),
        (None, Some(names)) => names,
        (None, None) => {
            return Err("must be true, false or a list of endpoints, such as [\"Get\"]".to_owned());
        }
    };

    let key_of = |name: &str| {
        RuleKey::parse(&format!("{resource}.{name}")).map_err(|_| {
            let name = quoted(name);
            format!("has {name}, which is not the name of an endpoint, such as \"Get\"")
        })
    };
    let keys: Result<_, _> = names.into_iter().map(key_of).collect();
    keys.map(AnonymousTenant::Only)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manual::assert_documents;

    #[test]
    fn each_setting_is_in_the_manual() {
        assert_documents("gateway.md", &KEYS);
    }
}
