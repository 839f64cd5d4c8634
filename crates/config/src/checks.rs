//! What can be judged only once every layer is in.

use ems_policy::{DeclaredResource, KeyStatus, Policy, PolicySettings};

use crate::draft::Draft;

pub(crate) fn finish(draft: &mut Draft) {
    declare_resources(draft);
    check_rule_keys(draft);
    let keys = &draft.settings.keys;
    if keys.master_secret.overlaps(&keys.app_secret)
        && let Some(place) = draft.places.get("keys.master_secret").cloned()
    {
        draft.error(
            &place,
            "the MasterSecret equals the AppSecret, so every client would hold it; change one",
        );
    }
    if let (Some(_), Some(place)) =
        (&draft.settings.database.url, draft.places.get("database.data_dir").cloned())
    {
        draft.warn(&place, "the data folder is not used, since a database URL is set");
    }
}

fn declare_resources(draft: &mut Draft) {
    for (folded, resource) in std::mem::take(&mut draft.resources) {
        match resource.backend {
            Some(backend) => drop(draft.settings.backends.insert(folded, backend)),
            None => draft.error(&resource.place, format!("the resource {} needs a reply", resource.name)),
        }
        draft
            .settings
            .policy
            .resources
            .push(DeclaredResource { name: resource.name, endpoints: resource.endpoints });
    }
}

fn check_rule_keys(draft: &mut Draft) {
    let catalogue = Policy::new(PolicySettings::clone(&draft.settings.policy), []);
    for (key, (place, placed)) in std::mem::take(&mut draft.rules) {
        match (catalogue.key_advice(&key), catalogue.key_status(&key)) {
            (Some(advice), KeyStatus::Misspelt(_) | KeyStatus::Unenforceable) => draft.error(&place, advice),
            (Some(advice), _) => draft.warn(&place, advice),
            (None, _) => {}
        }
        draft.settings.policy.rules.push(placed);
    }
}
