//! One resource or site, with its endpoints.

use std::sync::{Arc, LazyLock};

use crate::builtin::OLD_LOGOUT;
use crate::path::Segment;
use crate::{
    AnonymousTenant, Builtin, DeclaredResource, DeclaredSite, Endpoint, Pattern, RuleKey, Side,
};

pub(crate) const VERBS: [&str; 5] = ["Get", "Post", "Put", "Patch", "Delete"];

/// The endpoints that every custom resource has, under RAD Server's usual names.
pub(super) static USUAL: LazyLock<Vec<(String, Arc<Pattern>)>> = LazyLock::new(|| {
    let mut usual = Vec::new();
    for verb in VERBS {
        let method = verb.to_ascii_uppercase();
        let on_resource = Pattern::trusted(&method);
        let on_item = Pattern::trusted(&format!("{method} {{*}}"));

        usual.push((verb.to_owned(), Arc::new(on_resource)));
        usual.push((format!("{verb}Item"), Arc::new(on_item)));
    }
    usual
});

/// Of `Read` and `Write`. All sites share it, so that it stays in the processor's cache.
static ANYTHING: LazyLock<Arc<Pattern>> = LazyLock::new(|| Arc::new(Pattern::trusted("* {**}")));

#[derive(Debug)]
pub(crate) struct Resource {
    pub(crate) name: String,
    pub(crate) is_builtin: bool,
    pub(crate) site: Option<Arc<DeclaredSite>>,
    pub(crate) anonymous_tenant: AnonymousTenant,
    /// In the order in which they are tried. The usual ones come after the declared.
    pub(crate) endpoints: Vec<Endpoint>,
    /// How many of them, from the first, something answers for.
    served: usize,
}

impl Resource {
    pub(super) fn builtin(name: &str) -> Self {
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
            site: None,
            anonymous_tenant: AnonymousTenant::Nowhere,
            served: endpoints.len(),
            endpoints,
        }
    }

    pub(super) fn declared(declared: &DeclaredResource) -> Self {
        let endpoints: Vec<_> = by_precedence(&declared.endpoints)
            .map(|(name, pattern)| Endpoint::custom(&declared.name, name, pattern))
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
            site: None,
            anonymous_tenant: declared.anonymous_tenant.clone(),
            served,
            endpoints,
        }
    }

    pub(super) fn of_site(declared: &DeclaredSite) -> Self {
        let site = Arc::new(declared.clone());
        let mut endpoints = Vec::new();

        for (name, pattern) in by_precedence(&declared.endpoints) {
            for side in Side::BOTH {
                endpoints.push(Endpoint::of_site(&site, name, pattern.clone(), side));
            }
        }

        for side in Side::BOTH {
            let usual = Endpoint::of_site(&site, side.name(), ANYTHING.clone(), side);
            endpoints.push(usual);
        }

        Self {
            name: declared.name.clone(),
            is_builtin: false,
            site: Some(site),
            anonymous_tenant: AnonymousTenant::Nowhere,
            served: endpoints.len(),
            endpoints,
        }
    }

    /// Each endpoint once, for people to read. A site's endpoint comes once for each side that it
    /// has.
    pub(super) fn listed_endpoints(&self) -> Vec<Endpoint> {
        if self.is_builtin {
            return builtin_endpoints(&self.name).collect();
        }
        if self.site.is_some() {
            return self.listed_site_endpoints();
        }

        // A named endpoint may have the name of a usual one.
        let mut distinct: Vec<Endpoint> = Vec::new();
        for endpoint in &self.endpoints {
            if !distinct.iter().any(|earlier| earlier.key == endpoint.key) {
                distinct.push(endpoint.clone());
            }
        }
        distinct
    }

    fn listed_site_endpoints(&self) -> Vec<Endpoint> {
        let usual_start = self.endpoints.len() - Side::BOTH.len();
        let (declared, usual) = self.endpoints.split_at(usual_start);

        let is_listed = |endpoint: &&Endpoint| {
            let Some(pattern) = &endpoint.pattern else {
                return false;
            };
            let is_on_its_side = endpoint.side() == Some(Side::of(pattern.method()));

            // One that is named `Read` or `Write` is listed with those.
            endpoint.falls_to().is_some() && (pattern.has_both_sides() || is_on_its_side)
        };

        let declared = declared.iter().filter(is_listed);
        declared.chain(usual).cloned().collect()
    }

    pub(crate) fn serves(&self, endpoint: &Endpoint) -> bool {
        self.endpoints[..self.served].contains(endpoint)
    }

    /// Whether this very one of its `endpoints` is a usual one, which a service answers for.
    pub(crate) fn is_served_as_usual(&self, endpoint: &Endpoint) -> bool {
        let is_usual = |pattern| USUAL.iter().any(|(_, usual)| Arc::ptr_eq(usual, pattern));
        self.served == self.endpoints.len() && endpoint.pattern.as_ref().is_some_and(is_usual)
    }

    pub(crate) fn find(&self, method: &str, segments: &[Segment<'_>]) -> Option<&Endpoint> {
        self.find_on(Side::of(method), method, segments)
    }

    /// The side counts only on a site.
    pub(crate) fn find_on(
        &self,
        side: Side,
        method: &str,
        segments: &[Segment<'_>],
    ) -> Option<&Endpoint> {
        self.endpoints.iter().find(|endpoint| {
            endpoint.side().is_none_or(|own| own == side) && endpoint.matches(method, segments)
        })
    }

    pub(crate) fn endpoint(&self, key: &RuleKey) -> Option<&Endpoint> {
        self.endpoints.iter().find(|endpoint| endpoint.key == *key)
    }
}

fn by_precedence(named: &[(String, Pattern)]) -> impl Iterator<Item = (&str, Arc<Pattern>)> {
    let mut sorted: Vec<_> = named.iter().collect();
    sorted.sort_by(|(_, one), (_, other)| one.precedence(other));

    sorted
        .into_iter()
        .map(|(name, pattern)| (name.as_str(), Arc::new(pattern.clone())))
}

pub(super) fn usual_endpoints(resource: &str) -> impl Iterator<Item = Endpoint> {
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
