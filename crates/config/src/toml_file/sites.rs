//! The `[sites.NAME]` sections.

use ems_domain::{did_you_mean, fold};
use ems_policy::check_site_name;

use super::document::{Entry, File};
use super::resources::{self, SECRET_RIVALS};
use crate::draft::{Draft, SiteDraft};
use crate::setting_value::{Fault, SettingValue};
use crate::written::Topic;
use crate::{Place, site};

const OWN_KEYS: [&str; 4] = ["url", "user_header", "groups_header", "trust_signup_names"];

/// These are read as on a resource.
const SHARED_KEYS: [&str; 7] = [
    "upstream",
    "timeout",
    "secret",
    "secret_file",
    "headers",
    "send_groups",
    "endpoints",
];

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    if let Err(cause) = check_site_name(entry.key) {
        return draft.error(&entry.place, cause);
    }

    let folded = fold(entry.key).into_owned();
    let mut site = match draft.sites.remove(&folded) {
        Some(earlier) => SiteDraft {
            resource: resources::continued(draft, earlier.resource, entry),
            ..earlier
        },
        None => SiteDraft::new(entry.key, &entry.place),
    };

    let settings = file.children(draft, entry, "[sites.Wiki]");
    resources::report_rivals(draft, "site", entry, &settings, &[SECRET_RIVALS]);

    for setting in settings {
        let value = file.value_of(&setting);
        match value.and_then(|value| set(draft, &mut site, setting.key, &setting.place, value)) {
            Ok(Some(protection)) => {
                let topic = Topic::OfSite(folded.clone(), protection);
                draft.written.note(topic, &entry.place);
            }
            Ok(None) => {}
            Err(fault) => {
                site.has_errors = true;
                let message = format!("sites.{}.{} {fault}", entry.key, setting.key);
                draft.error(&setting.place, message);
            }
        }
    }

    draft.sites.insert(folded, site);
}

/// Returns the name of the protection that it has set, if it is one.
fn set(
    draft: &mut Draft,
    site: &mut SiteDraft,
    key: &str,
    place: &Place,
    value: SettingValue<'_>,
) -> Result<Option<&'static str>, Fault> {
    match key {
        "url" => {
            site.url = Some((place.clone(), site::origin(value.text()?)?));
            Ok(None)
        }
        "user_header" => {
            site.user_header = Some(site::identity_header(value.text()?)?);
            Ok(Some("user_header"))
        }
        "groups_header" => {
            site.groups_header = Some(site::identity_header(value.text()?)?);
            Ok(Some("groups_header"))
        }
        "trust_signup_names" => {
            site.trusts_signup_names = value.boolean()?;
            Ok((!site.trusts_signup_names).then_some("trust_signup_names"))
        }
        "pass_tenant" | "anonymous_tenant" => Err(
            "is only for a resource. A site serves the default tenant, and checks no tenant's \
             headers"
                .to_owned(),
        ),
        _ if SHARED_KEYS.contains(&key) => resources::set(draft, &mut site.resource, key, value),
        _ => {
            let suggestion = did_you_mean(key, OWN_KEYS.into_iter().chain(SHARED_KEYS));
            Err(format!("is an unknown setting{suggestion}"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manual::assert_documents;

    #[test]
    fn each_setting_is_in_the_manual() {
        assert_documents("sites.md", &[&OWN_KEYS[..], &SHARED_KEYS].concat());
    }
}
