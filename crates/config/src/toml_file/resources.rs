//! The `[resources.NAME]` sections.

use ems_domain::{did_you_mean, fold, quoted};
use ems_policy::{Pattern, RuleKey, check_resource_name};

use super::{Entry, File};
use crate::Backend;
use crate::draft::{Draft, ResourceDraft};
use crate::input::{Fault, Input};

const KEYS: [&str; 2] = ["reply", "endpoints"];

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    if let Err(cause) = check_resource_name(entry.key) {
        return draft.error(&entry.place, cause);
    }
    let folded = fold(entry.key).into_owned();
    let mut resource = match draft.resources.remove(&folded) {
        Some(earlier) if earlier.place.source() == entry.place.source() => {
            draft.error(
                &entry.place,
                format!("{} is already declared, at {}", entry.key, earlier.place.origin()),
            );
            earlier
        }
        Some(earlier) => ResourceDraft { place: entry.place.clone(), ..earlier },
        None => ResourceDraft {
            name: entry.key.to_owned(),
            place: entry.place.clone(),
            backend: None,
            endpoints: Vec::new(),
        },
    };
    for setting in file.children(draft, entry, "[resources.Country]") {
        if let Err(fault) = file.input(&setting).and_then(|input| set(&mut resource, setting.key, &input)) {
            draft.error(&setting.place, format!("resources.{}.{} {fault}", entry.key, setting.key));
        }
    }
    draft.resources.insert(folded, resource);
}

fn set(resource: &mut ResourceDraft, key: &str, input: &Input<'_>) -> Result<(), Fault> {
    match key {
        "reply" => resource.backend = Some(Backend::Reply(input.value.to_string())),
        "endpoints" => resource.endpoints = endpoints(&resource.name, input)?,
        _ => return Err(format!("is an unknown setting{}", did_you_mean(key, KEYS))),
    }
    Ok(())
}

fn endpoints(resource: &str, input: &Input<'_>) -> Result<Vec<(String, Pattern)>, Fault> {
    let shape = "must be a table, such as { Purge = \"POST purge\" }";
    let mut endpoints: Vec<(String, Pattern)> = Vec::new();
    for (name, request) in input.value.as_object().ok_or(shape)? {
        let pattern = RuleKey::parse(&format!("{resource}.{name}"))
            .and_then(|_| Pattern::parse(request.as_str().unwrap_or_default()))
            .map_err(|cause| format!("cannot be used: {cause}"))?;
        if let Some((other, _)) =
            endpoints.iter().find(|other| fold(&other.0) == fold(name) || other.1.same_requests(&pattern))
        {
            return Err(format!("has {} and {}, which cannot be told apart", quoted(other), quoted(name)));
        }
        endpoints.push((name.clone(), pattern));
    }
    Ok(endpoints)
}
