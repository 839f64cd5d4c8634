//! Puts the redirects into the settings, and reports those that lead from or to nowhere.

use std::collections::HashSet;

use ems_domain::fold;
use ems_policy::{Policy, Redirect, RuleKey};

use crate::draft::Draft;

pub(super) fn check_and_add(draft: &mut Draft) {
    let catalogue = Policy::new(draft.settings.policy.clone(), []);
    let redirects = std::mem::take(&mut draft.redirects);
    let redirected: HashSet<_> = redirects.keys().map(RuleKey::folded_resource).collect();

    for (from, (place, to)) in &redirects {
        let is_site = |name: &&str| catalogue.site_named(name).is_some();

        if let Some(site) = [from.resource(), to].into_iter().find(is_site) {
            let message = format!("{site} is a site, and redirects are only between resources");
            draft.error(place, message);
        } else if !names_a_request(&catalogue, from) {
            // Its requests would go on to the endpoint that it was meant to replace.
            let advice = catalogue.key_advice(from);
            let cause = advice.unwrap_or(format!("no request is for {from}"));
            draft.error(place, format!("this redirect cannot be used: {cause}"));
        } else if redirected.contains(&*fold(to)) {
            let message = format!("{to} is redirected itself, and only one redirect is followed");
            draft.error(place, message);
        } else if let Some(unknown) = first_unrouted(&catalogue, [from.resource(), to]) {
            let message = format!(
                "no resource {unknown} is declared and there is no upstream, so requests for \
                 {from} get 404"
            );
            draft.warn(place, message);
        }

        draft.settings.policy.redirects.push(Redirect {
            from: from.clone(),
            to: to.clone(),
        });
    }
}

/// Whether the key covers an endpoint that has a pattern, so that a request can match it.
fn names_a_request(catalogue: &Policy, key: &RuleKey) -> bool {
    let is_whole_resource = key.endpoint().is_none();

    catalogue
        .endpoints_of(key.resource())
        .iter()
        .filter(|endpoint| endpoint.pattern.is_some())
        .any(|endpoint| is_whole_resource || endpoint.key == *key)
}

fn first_unrouted<'a>(catalogue: &Policy, resources: [&'a str; 2]) -> Option<&'a str> {
    resources
        .into_iter()
        .find(|resource| !catalogue.routes_to(resource))
}
