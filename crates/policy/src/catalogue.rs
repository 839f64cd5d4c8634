//! Every resource and endpoint that a configuration knows.

use std::sync::{Arc, LazyLock};

use ems_domain::{closest, fold};
use foldhash::HashMap;

use crate::builtin::{ABSENT_RESOURCES, OLD_LOGOUT, RESOURCES};
use crate::path::Segment;
use crate::{
    Builtin, DeclaredResource, Endpoint, Pattern, PolicySettings, RuleKey, check_resource_name,
};

/// The endpoints that every custom resource has, under RAD Server's usual names.
static USUAL: LazyLock<Vec<(String, Arc<Pattern>)>> = LazyLock::new(|| {
    let mut usual = Vec::new();
    for verb in ["Get", "Post", "Put", "Patch", "Delete"] {
        let method = verb.to_ascii_uppercase();
        let on_resource = Pattern::trusted(&method);
        let on_item = Pattern::trusted(&format!("{method} {{*}}"));

        usual.push((verb.to_owned(), Arc::new(on_resource)));
        usual.push((format!("{verb}Item"), Arc::new(on_item)));
    }
    usual
});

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
pub(crate) struct Resource {
    pub(crate) name: String,
    pub(crate) is_builtin: bool,
    /// In the order in which they are tried. A custom resource's usual endpoints come last.
    pub(crate) endpoints: Vec<Endpoint>,
    /// How many of them, from the first, something answers for.
    served: usize,
}

impl Resource {
    fn builtin(name: &str) -> Self {
        let mut endpoints: Vec<_> = Builtin::all()
            .map(Endpoint::of_builtin)
            .filter(|endpoint| endpoint.key.resource() == name)
            .collect();

        if name == "Users" {
            endpoints.push(Endpoint {
                pattern: Some(Arc::new(Pattern::trusted(OLD_LOGOUT))),
                ..Endpoint::of_builtin(Builtin::LogoutUser)
            });
        }

        // Those with a parameter go last, or `GET {id}` would take the requests of `GET fields`.
        endpoints.sort_by_key(Endpoint::has_parameter);

        Self {
            name: name.to_owned(),
            is_builtin: true,
            served: endpoints.len(),
            endpoints,
        }
    }

    fn declared(declared: &DeclaredResource) -> Self {
        let mut named = declared.endpoints.clone();
        named.sort_by(|(_, one), (_, other)| one.precedence(other));

        let endpoints: Vec<_> = named
            .into_iter()
            .map(|(name, pattern)| Endpoint::custom(&declared.name, &name, Arc::new(pattern)))
            .chain(usual_endpoints(&declared.name))
            .collect();

        // A program has no handlers for the usual endpoints.
        let served = if declared.is_in_program {
            declared.endpoints.len()
        } else {
            endpoints.len()
        };

        Self {
            name: declared.name.clone(),
            is_builtin: false,
            served,
            endpoints,
        }
    }

    pub(crate) fn serves(&self, endpoint: &Endpoint) -> bool {
        self.endpoints[..self.served].contains(endpoint)
    }

    pub(crate) fn find(&self, method: &str, segments: &[Segment<'_>]) -> Option<&Endpoint> {
        self.endpoints
            .iter()
            .find(|endpoint| endpoint.matches(method, segments))
    }

    pub(crate) fn endpoint(&self, key: &RuleKey) -> Option<&Endpoint> {
        self.endpoints.iter().find(|endpoint| endpoint.key == *key)
    }
}

#[derive(Debug)]
pub(crate) struct Catalogue {
    /// By folded name.
    resources: HashMap<String, Resource>,
    catch_all: bool,
}

impl Catalogue {
    pub(crate) fn new(settings: &PolicySettings) -> Self {
        let declared = settings.resources.iter().map(Resource::declared);
        let builtin = RESOURCES.map(Resource::builtin);

        // The built-in ones come last, so that no declaration replaces them.
        let resources = declared
            .chain(builtin)
            .map(|resource| (fold(&resource.name).into_owned(), resource))
            .collect();

        Self {
            resources,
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

        let Some(resource) = self.resource(name) else {
            return usual_endpoints(name).collect();
        };

        if resource.is_builtin {
            return builtin_endpoints(&resource.name).collect();
        }

        // A named endpoint may have the name of a usual one.
        let mut distinct: Vec<Endpoint> = Vec::new();
        for endpoint in &resource.endpoints {
            if !distinct.iter().any(|earlier| earlier.key == endpoint.key) {
                distinct.push(endpoint.clone());
            }
        }
        distinct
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
            None => USUAL
                .iter()
                .any(|(usual, _)| usual.eq_ignore_ascii_case(endpoint)),
        }
    }
}

fn usual_endpoints(resource: &str) -> impl Iterator<Item = Endpoint> {
    USUAL
        .iter()
        .map(move |(name, pattern)| Endpoint::custom(resource, name, pattern.clone()))
}

/// One for each rule key of a built-in resource, in the order of the table.
fn builtin_endpoints(resource: &str) -> impl Iterator<Item = Endpoint> {
    Builtin::all()
        .map(Endpoint::of_builtin)
        .chain([Endpoint::guard(RuleKey::SET_PASSWORD)])
        .filter(move |endpoint| endpoint.key.resource() == resource)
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
