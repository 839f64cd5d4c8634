//! What a half-written file would lack, and the server be more open without.

mod forwarding;

use std::collections::BTreeSet;

use ems_domain::fold;
use ems_policy::{AnonymousTenant, RuleKey};

use crate::written::Topic;
use crate::{Loaded, Settings, table};

impl Loaded {
    /// A setting that has disappeared in `new`, if that leaves the server less protected. To change
    /// a value is somebody's decision, but a missing one may just not have been written yet.
    pub fn protection_lost_in(&self, new: &Self) -> Option<String> {
        let policy = &new.settings.policy;
        let declared: BTreeSet<_> = policy
            .resources
            .iter()
            .map(|resource| fold(&resource.name))
            .collect();
        let sites: BTreeSet<_> = policy.sites.iter().map(|site| fold(&site.name)).collect();
        let is_served =
            |name: &str| policy.catch_all || policy.forward_auth || declared.contains(name);

        for (topic, layer) in self.written.gone_from(&new.written) {
            let has_moved = self.written.is_newly_written_in(&new.written, topic);
            let is_missed = |name, key| !has_moved && self.is_missed_in(new, name, key);

            let lost = match topic {
                Topic::Setting(key) if self.is_looser_in(new, key) => key.to_string(),
                Topic::OfResource(name, key) if is_served(name) && is_missed(name, key) => {
                    format!("resources.{name}.{key}")
                }
                Topic::OfSite(name, key)
                    if sites.contains(name.as_str()) && is_missed(name, key) =>
                {
                    format!("sites.{name}.{key}")
                }
                Topic::OfSource(key) if !has_moved => key.clone(),
                Topic::Redirect(key) if !has_moved => format!("the redirect of {key}"),
                // Only the policy can tell what a lost rule opens.
                Topic::Rule(_) => continue,
                Topic::Setting(_) | Topic::Redirect(_) => continue,
                Topic::OfResource(..) | Topic::OfSite(..) | Topic::OfSource(_) => continue,
            };
            return Some(format!("{lost}, which {layer} had set,"));
        }

        forwarding::lost_header(&self.settings, &new.settings)
    }

    /// The rules that have disappeared in `new` from the file that decided them, and were not
    /// written elsewhere.
    pub fn rules_lost_in<'a>(&'a self, new: &'a Self) -> BTreeSet<&'a RuleKey> {
        let mut lost = BTreeSet::new();

        for (topic, _) in self.written.gone_from(&new.written) {
            if let Topic::Rule(key) = topic
                && !self.written.is_newly_written_in(&new.written, topic)
            {
                lost.insert(key);
            }
        }
        lost
    }

    fn is_looser_in(&self, new: &Self, key: &str) -> bool {
        let Some(setting) = table::find(key) else {
            return false;
        };
        (setting.is_looser)(&self.settings, &new.settings)
    }

    /// For a key that has disappeared from a resource or a site. Most are missed whatever takes
    /// their place.
    fn is_missed_in(&self, new: &Self, name: &str, key: &str) -> bool {
        let old = &self.settings;
        let new = &new.settings;

        match key {
            "upstream" => forwarding::sends_secrets_elsewhere(old, new, name),
            "pass_tenant" => forwarding::newly_passes_tenant(old, new, name),
            "anonymous_tenant" => {
                is_wider(anonymous_tenant(old, name), anonymous_tenant(new, name))
            }
            _ => true,
        }
    }
}

fn anonymous_tenant<'a>(settings: &'a Settings, name: &str) -> &'a AnonymousTenant {
    let mut resources = settings.policy.resources.iter();

    match resources.find(|resource| fold(&resource.name) == name) {
        Some(resource) => &resource.anonymous_tenant,
        None => &AnonymousTenant::Nowhere,
    }
}

fn is_wider(old: &AnonymousTenant, new: &AnonymousTenant) -> bool {
    use AnonymousTenant::{Everywhere, Nowhere, Only};

    match (old, new) {
        (Everywhere, _) | (_, Nowhere) => false,
        (_, Everywhere) => true,
        (Nowhere, Only(new)) => !new.is_empty(),
        (Only(old), Only(new)) => new.iter().any(|key| !old.contains(key)),
    }
}
