//! Every resource, site and endpoint that a configuration knows.

mod resource;

use std::sync::Arc;

use ems_domain::{closest, fold};
use foldhash::HashMap;

pub(crate) use self::resource::{Resource, VERBS};
use self::resource::{USUAL, usual_endpoints};
use crate::builtin::{ABSENT_RESOURCES, RESOURCES};
use crate::path::Segment;
use crate::{Builtin, Endpoint, PolicySettings, RuleKey, check_resource_name};

/// How many letters a key may differ by from a built-in endpoint, to count as misspelt.
const MOST_MISSPELT_LETTERS: usize = 2;

/// What the catalogue makes of a rule key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum KeyStatus {
    /// With its proper spelling.
    Known(RuleKey),
    /// Within two letters of this built-in endpoint.
    Misspelt(&'static str),
    /// On a built-in resource, and like none of its endpoints.
    UnknownBuiltin,
    /// We serve the resource but cannot tell this endpoint's requests from the others.
    Unenforceable,
    UnknownResource,
}

#[derive(Debug)]
pub(crate) struct Catalogue {
    /// By folded name.
    resources: HashMap<String, Arc<Resource>>,
    /// The sites again, by host name.
    hosts: HashMap<String, Arc<Resource>>,
    catch_all: bool,
}

impl Catalogue {
    pub(crate) fn new(settings: &PolicySettings) -> Self {
        let declared = settings.resources.iter().map(Resource::declared);
        let sites = settings.sites.iter().map(Resource::of_site);
        let builtin = RESOURCES.map(Resource::builtin);

        // The built-in ones come last, so that no declaration replaces them.
        let resources: HashMap<_, _> = declared
            .chain(sites)
            .chain(builtin)
            .map(|resource| (fold(&resource.name).into_owned(), Arc::new(resource)))
            .collect();

        let mut hosts = HashMap::default();
        for resource in resources.values() {
            if let Some(site) = &resource.site {
                hosts.insert(site.host(), resource.clone());
            }
        }

        Self {
            resources,
            hosts,
            catch_all: settings.catch_all,
        }
    }

    pub(crate) fn resource(&self, name: &str) -> Option<&Resource> {
        let resource = self.resources.get(&*fold(name))?;

        // A letter that only folds to ASCII, like the Kelvin sign, names another resource to an
        // upstream.
        if resource.name.is_ascii() != name.is_ascii() {
            return None;
        }
        Some(resource)
    }

    pub(crate) fn resource_at(&self, host: &str) -> Option<&Resource> {
        self.hosts.get(host).map(Arc::as_ref)
    }

    /// Whether a catch-all upstream may be asked for a resource of this name.
    pub(crate) fn may_catch(name: &str) -> bool {
        if !name.is_ascii() || check_resource_name(name).is_err() {
            return false;
        }

        !ABSENT_RESOURCES
            .iter()
            .any(|absent| absent.eq_ignore_ascii_case(name))
    }

    /// The endpoint of an undeclared resource.
    pub(crate) fn find_usual(
        resource: &str,
        method: &str,
        segments: &[Segment<'_>],
    ) -> Option<Endpoint> {
        let (name, pattern) = USUAL
            .iter()
            .find(|(_, pattern)| pattern.matches(method, segments))?;
        Some(Endpoint::custom(resource, name, pattern.clone()))
    }

    /// Each endpoint of the resource once. One that is not declared has the usual ones.
    pub(crate) fn endpoints_of(&self, name: &str) -> Vec<Endpoint> {
        if name.eq_ignore_ascii_case(RuleKey::CONSOLE) {
            return vec![Endpoint::console()];
        }

        match self.resource(name) {
            Some(resource) => resource.listed_endpoints(),
            None => usual_endpoints(name).collect(),
        }
    }

    pub(crate) fn status(&self, key: &RuleKey) -> KeyStatus {
        if key.is_console() {
            return KeyStatus::Known(RuleKey::stored(RuleKey::CONSOLE));
        }
        if key.is_set_password() {
            return KeyStatus::Known(RuleKey::stored(RuleKey::SET_PASSWORD));
        }

        let Some(resource) = self.resource(key.resource()) else {
            return self.status_of_undeclared(key);
        };

        if key.endpoint().is_none() {
            return KeyStatus::Known(RuleKey::stored(&resource.name));
        }
        if let Some(endpoint) = resource.endpoint(key) {
            return KeyStatus::Known(endpoint.key.clone());
        }
        if !resource.is_builtin {
            return KeyStatus::Unenforceable;
        }

        match similar_builtin_key(key) {
            Some(meant) => KeyStatus::Misspelt(meant),
            None => KeyStatus::UnknownBuiltin,
        }
    }

    fn status_of_undeclared(&self, key: &RuleKey) -> KeyStatus {
        // Before the catch-all, which would take the `User` of `User.AddUser` for a resource.
        if let Some(meant) = similar_builtin_key(key) {
            return KeyStatus::Misspelt(meant);
        }

        let is_caught = self.catch_all && Self::may_catch(key.resource());
        if !is_caught {
            return KeyStatus::UnknownResource;
        }

        if self.can_enforce(key) {
            KeyStatus::Known(key.clone())
        } else {
            KeyStatus::Unenforceable
        }
    }

    /// False for `R.E` where requests for `R` could reach a service and `E` is none of its
    /// endpoints.
    pub(crate) fn can_enforce(&self, key: &RuleKey) -> bool {
        let Some(endpoint) = key.endpoint() else {
            return true;
        };

        match self.resource(key.resource()) {
            Some(resource) => resource.is_builtin || resource.endpoint(key).is_some(),
            None => is_usual_endpoint(endpoint),
        }
    }
}

/// Whether every custom resource has an endpoint of this name.
pub fn is_usual_endpoint(name: &str) -> bool {
    USUAL
        .iter()
        .any(|(usual, _)| usual.eq_ignore_ascii_case(name))
}

/// The built-in endpoint that `key` may be a misspelling of.
fn similar_builtin_key(key: &RuleKey) -> Option<&'static str> {
    let is_whole_resource = key.endpoint().is_none();
    if is_whole_resource {
        return None;
    }

    let builtin_keys = Builtin::all()
        .map(Builtin::key)
        .chain([RuleKey::SET_PASSWORD]);
    closest(key.as_str(), builtin_keys, MOST_MISSPELT_LETTERS)
}
