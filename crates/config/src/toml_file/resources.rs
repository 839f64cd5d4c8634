//! The `[resources.NAME]` sections.

use ems_domain::{did_you_mean, fold};
use ems_policy::{DeclaredResource, Pattern, check_resource_name};

use super::{Entry, File};
use crate::UpstreamUrl;
use crate::draft::{Answer, Draft, ResourceDraft};
use crate::setting_value::{Fault, SettingValue};
use crate::table::{group_name, sent_secret};
use crate::written::Topic;

const KEYS: [&str; 7] = [
    "reply",
    "upstream",
    "timeout",
    "secret",
    "secret_file",
    "send_groups",
    "endpoints",
];

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    if let Err(cause) = check_resource_name(entry.key) {
        return draft.error(&entry.place, cause);
    }
    let folded = fold(entry.key).into_owned();
    let mut resource = match draft.resources.remove(&folded) {
        Some(earlier) if earlier.place.source() == entry.place.source() => {
            draft.error(
                &entry.place,
                format!(
                    "{} is already declared, at {}",
                    entry.key,
                    earlier.place.origin()
                ),
            );
            earlier
        }
        Some(earlier) => ResourceDraft {
            place: entry.place.clone(),
            ..earlier
        },
        None => ResourceDraft {
            name: entry.key.to_owned(),
            place: entry.place.clone(),
            answer: None,
            timeout: None,
            secret: None,
            send_groups: None,
            endpoints: Vec::new(),
        },
    };
    let settings = file.children(draft, entry, "[resources.Country]");
    for rivals in [["reply", "upstream"], ["secret", "secret_file"]] {
        if rivals
            .iter()
            .all(|key| settings.iter().any(|setting| setting.key == *key))
        {
            draft.error(
                &entry.place,
                format!(
                    "the resource {} has both {}; keep one",
                    entry.key,
                    rivals.join(" and ")
                ),
            );
        }
    }
    for setting in settings {
        match file
            .input(&setting)
            .and_then(|input| set(draft, &mut resource, setting.key, input))
        {
            // Only what this layer says counts as its own, and not what it has from an earlier one.
            Ok(Some(protection)) => draft
                .written
                .note(Topic::OfResource(folded.clone(), protection), &entry.place),
            Ok(None) => {}
            Err(fault) => draft.error(
                &setting.place,
                format!("resources.{}.{} {fault}", entry.key, setting.key),
            ),
        }
    }

    draft.resources.insert(folded, resource);
}

/// Returns the name of the protection that it has set, if it is one.
fn set(
    draft: &mut Draft,
    resource: &mut ResourceDraft,
    key: &str,
    input: SettingValue<'_>,
) -> Result<Option<&'static str>, Fault> {
    match key {
        "reply" => resource.answer = Some(Answer::Reply(input.json.to_string())),
        "upstream" => resource.answer = Some(Answer::Upstream(UpstreamUrl::parse(input.text()?)?)),
        "timeout" => resource.timeout = Some(input.duration()?),
        "secret" if input.text()?.is_empty() => {}
        "secret" => {
            resource.secret = Some(sent_secret(&input)?);
            return Ok(Some("secret"));
        }
        "secret_file" => {
            resource.secret = Some(sent_secret(&draft.read_secret_file(input)?)?);
            return Ok(Some("secret"));
        }
        "send_groups" => {
            let names = input.list(group_name)?;
            resource.send_groups = Some(names.iter().map(|name| fold(name).into_owned()).collect());
            return Ok(Some("send_groups"));
        }
        "endpoints" => {
            resource.endpoints = endpoints(&resource.name, &input)?;
            // An empty table may have been cut off after its header.
            return Ok((!resource.endpoints.is_empty()).then_some("endpoints"));
        }
        _ => return Err(format!("is an unknown setting{}", did_you_mean(key, KEYS))),
    }
    Ok(None)
}

fn endpoints(resource: &str, input: &SettingValue<'_>) -> Result<Vec<(String, Pattern)>, Fault> {
    let shape = "must be a table, such as { Purge = \"POST purge\" }";
    let requests = input
        .json
        .as_object()
        .ok_or(shape)?
        .iter()
        .map(|(name, request)| (name.as_str(), request.as_str().unwrap_or_default()));
    DeclaredResource::new(resource, requests)
        .map(|declared| declared.endpoints)
        .map_err(|cause| format!("cannot be used: {cause}"))
}
