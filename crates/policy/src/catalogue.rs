//! Every resource and endpoint that a configuration knows.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use ems_domain::{closest, fold};
use foldhash::HashMap;

use crate::builtin::{ABSENT_RESOURCES, OLD_LOGOUT, RESOURCES};
use crate::path::Segment;
use crate::{Builtin, DeclaredResource, Pattern, PolicySettings, RuleKey};

/// The endpoints that every custom resource has, under RAD Server's usual names.
static USUAL: LazyLock<Vec<(String, Arc<Pattern>)>> = LazyLock::new(|| {
    let pair = |verb: &str| {
        let method = verb.to_ascii_uppercase();
        let bare = (verb.to_owned(), Arc::new(Pattern::trusted(&method)));
        [
            bare,
            (
                format!("{verb}Item"),
                Arc::new(Pattern::trusted(&format!("{method} {{*}}"))),
            ),
        ]
    };
    ["Get", "Post", "Put", "Patch", "Delete"]
        .into_iter()
        .flat_map(pair)
        .collect()
});

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub key: RuleKey,
    pub builtin: Option<Builtin>,
    /// Below the resource. The keys that only guard, `Users.SetPassword` and `_Console`, have none.
    pub pattern: Option<Arc<Pattern>>,
}

impl Endpoint {
    pub fn console() -> Self {
        Self::guard(RuleKey::CONSOLE)
    }

    pub(crate) fn guard(key: &str) -> Self {
        Self {
            key: RuleKey::stored(key),
            builtin: None,
            pattern: None,
        }
    }

    fn custom(resource: &str, name: &str, pattern: Arc<Pattern>) -> Self {
        Self {
            key: RuleKey::joined(resource, name),
            builtin: None,
            pattern: Some(pattern),
        }
    }

    pub(crate) fn of_builtin(builtin: Builtin) -> Self {
        let pattern = Some(Arc::new(Pattern::trusted(builtin.request())));
        Self {
            key: RuleKey::stored(builtin.key()),
            builtin: Some(builtin),
            pattern,
        }
    }

    pub(crate) fn fixes_segment(&self, position: usize) -> bool {
        self.pattern
            .as_ref()
            .is_some_and(|pattern| pattern.fixes_segment(position))
    }

    /// The method and path of its requests, below the root: `GET /users/{id}`.
    pub fn request(&self) -> Option<(&str, String)> {
        let pattern = self.pattern.as_ref()?;
        let path = format!("/{}/{}", self.key.resource().to_lowercase(), pattern.path());
        Some((pattern.method(), path.trim_end_matches('/').to_owned()))
    }
}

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
}

impl Resource {
    fn builtin(name: &str) -> Self {
        let mut endpoints: Vec<_> = Builtin::all()
            .map(Endpoint::of_builtin)
            .filter(|endpoint| endpoint.key.resource() == name)
            .collect();
        if name == "Users" {
            let pattern = Some(Arc::new(Pattern::trusted(OLD_LOGOUT)));
            endpoints.push(Endpoint {
                pattern,
                ..Endpoint::of_builtin(Builtin::LogoutUser)
            });
        }
        endpoints.sort_by_key(|endpoint| {
            endpoint
                .pattern
                .as_ref()
                .is_some_and(|pattern| pattern.has_parameter())
        });
        Self {
            name: name.to_owned(),
            is_builtin: true,
            endpoints,
        }
    }

    fn declared(declared: &DeclaredResource) -> Self {
        let mut named = declared.endpoints.clone();
        named.sort_by(|one, other| one.1.precedence(&other.1));
        let named = named
            .into_iter()
            .map(|(name, pattern)| (name, Arc::new(pattern)));
        let endpoints = named.chain(USUAL.iter().cloned());
        let endpoints = endpoints
            .map(|(name, pattern)| Endpoint::custom(&declared.name, &name, pattern))
            .collect();
        Self {
            name: declared.name.clone(),
            is_builtin: false,
            endpoints,
        }
    }

    pub(crate) fn find(&self, method: &str, segments: &[Segment<'_>]) -> Option<&Endpoint> {
        let matches = |pattern: &Arc<Pattern>| pattern.matches(method, segments);
        self.endpoints
            .iter()
            .find(|endpoint| endpoint.pattern.as_ref().is_some_and(matches))
    }
}

#[derive(Debug)]
pub(crate) struct Catalogue {
    resources: HashMap<String, Resource>,
    catch_all: bool,
}

impl Catalogue {
    pub(crate) fn new(settings: &PolicySettings) -> Self {
        let all = settings
            .resources
            .iter()
            .map(Resource::declared)
            .chain(RESOURCES.map(Resource::builtin));
        let resources = all
            .map(|resource| (fold(&resource.name).into_owned(), resource))
            .collect();
        Self {
            resources,
            catch_all: settings.catch_all,
        }
    }

    pub(crate) fn resource(&self, name: &str) -> Option<&Resource> {
        // A letter that only folds to ASCII, like the Kelvin sign, names another resource to an upstream.
        self.resources
            .get(&*fold(name))
            .filter(|resource| resource.name.is_ascii() == name.is_ascii())
    }

    /// Whether a catch-all upstream may be asked for a resource of this name.
    pub(crate) fn may_catch(name: &str) -> bool {
        name.is_ascii()
            && crate::check_resource_name(name).is_ok()
            && !ABSENT_RESOURCES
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
        let listed: Cow<'_, [Endpoint]> = match self.resource(name) {
            Some(resource) if resource.is_builtin => Builtin::all()
                .map(Endpoint::of_builtin)
                .chain([Endpoint::guard(RuleKey::SET_PASSWORD)])
                .filter(|endpoint| endpoint.key.resource() == resource.name)
                .collect(),
            Some(resource) => Cow::Borrowed(&resource.endpoints),
            None => USUAL
                .iter()
                .map(|(usual, pattern)| Endpoint::custom(name, usual, pattern.clone()))
                .collect(),
        };
        let is_first = |position: usize| {
            listed[..position]
                .iter()
                .all(|other| other.key != listed[position].key)
        };
        (0..listed.len())
            .filter(|position| is_first(*position))
            .map(|position| listed[position].clone())
            .collect()
    }

    pub(crate) fn status(&self, key: &RuleKey) -> KeyStatus {
        if let Some(guard) = [RuleKey::CONSOLE, RuleKey::SET_PASSWORD]
            .into_iter()
            .find(|guard| guard.eq_ignore_ascii_case(key.folded()))
        {
            return KeyStatus::Known(RuleKey::stored(guard));
        }
        let resource = self.resource(key.resource());
        match (resource, key.endpoint()) {
            (Some(resource), None) => return KeyStatus::Known(RuleKey::stored(&resource.name)),
            (Some(resource), Some(_)) => {
                match resource
                    .endpoints
                    .iter()
                    .find(|endpoint| endpoint.key == *key)
                {
                    Some(endpoint) => return KeyStatus::Known(endpoint.key.clone()),
                    None if !resource.is_builtin => return KeyStatus::Unenforceable,
                    None => {}
                }
            }
            (None, _) => {}
        }
        let builtin_keys = Builtin::all()
            .map(Builtin::key)
            .chain([RuleKey::SET_PASSWORD]);
        if let Some(meant) = key
            .endpoint()
            .and_then(|_| closest(key.as_str(), builtin_keys, 2))
        {
            return KeyStatus::Misspelt(meant);
        }
        match (resource, self.catch_all && Self::may_catch(key.resource())) {
            (Some(_), _) => KeyStatus::UnknownBuiltin,
            (None, false) => KeyStatus::UnknownResource,
            (None, true) if self.can_enforce(key) => KeyStatus::Known(key.clone()),
            (None, true) => KeyStatus::Unenforceable,
        }
    }

    /// False for `R.E` where requests for `R` could reach a service and `E` is none of its endpoints.
    pub(crate) fn can_enforce(&self, key: &RuleKey) -> bool {
        match (self.resource(key.resource()), key.endpoint()) {
            (_, None) => true,
            (Some(resource), _) => {
                resource.is_builtin || resource.endpoints.iter().any(|known| known.key == *key)
            }
            (None, Some(endpoint)) => USUAL
                .iter()
                .any(|(name, _)| name.eq_ignore_ascii_case(endpoint)),
        }
    }
}
