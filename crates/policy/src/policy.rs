//! Settings and stored rules, compiled for quick decisions.

use std::collections::BTreeMap;
use std::sync::Arc;

use ems_domain::{Name, fold};
use foldhash::{HashMap, HashSet};

use crate::builtin::RESOURCES;
use crate::catalogue::Catalogue;
use crate::compiled_rule::CompiledRule;
use crate::{
    AnonymousTenant, Builtin, Endpoint, KeyStatus, Pattern, PlacedRule, PolicySettings, RuleKey,
    Side, host_of_url,
};

/// An immutable snapshot of everything that decides requests.
#[derive(Debug)]
pub struct Policy {
    settings: Arc<PolicySettings>,
    stored: Arc<[PlacedRule]>,
    pub(crate) catalogue: Arc<Catalogue>,
    /// Folded segments.
    pub(crate) root: Vec<String>,
    /// That of `signin.url`.
    pub(crate) signin_host: Option<String>,
    /// By folded key.
    rules: HashMap<Box<str>, CompiledRule>,
    /// By folded resource, a rule on it that cannot be enforced.
    unenforceable: HashMap<Box<str>, PlacedRule>,
    /// By folded key, the resource that takes its requests.
    redirects: HashMap<Box<str>, String>,
    /// The folded names that the rules in force list.
    named_groups: HashSet<Box<str>>,
    named_users: HashSet<Box<str>>,
    /// By folded name, the spelling of each resource that a rule is for, as a whole or in part.
    named_resources: HashMap<Box<str>, Box<str>>,
    pub(crate) set_password: Endpoint,
}

impl Policy {
    pub fn new(
        settings: impl Into<Arc<PolicySettings>>,
        stored: impl Into<Arc<[PlacedRule]>>,
    ) -> Self {
        let settings = settings.into();
        let catalogue = Arc::new(Catalogue::new(&settings));
        Self::with_catalogue(settings, catalogue, stored.into())
    }

    fn with_catalogue(
        settings: Arc<PolicySettings>,
        catalogue: Arc<Catalogue>,
        stored: Arc<[PlacedRule]>,
    ) -> Self {
        // Files come last, so that they win.
        let all_rules = || stored.iter().chain(&settings.rules);
        let rules: HashMap<Box<str>, CompiledRule> = all_rules()
            .map(|placed| {
                let compiled = CompiledRule::new(placed.clone());
                (placed.key.folded().into(), compiled)
            })
            .collect();
        let unenforceable = all_rules()
            .filter(|placed| !catalogue.can_enforce(&placed.key))
            .map(|placed| (placed.key.folded_resource().into(), placed.clone()))
            .collect();

        let mut named_groups = HashSet::default();
        let mut named_users = HashSet::default();
        for rule in rules.values() {
            named_groups.extend(rule.groups.iter().cloned());
            named_users.extend(rule.user_names.iter().cloned());
        }

        // The rules for whole resources come last, so that their spelling wins.
        let whole = all_rules().filter(|placed| placed.key.endpoint().is_none());
        let named_resources = all_rules()
            .chain(whole)
            .map(|PlacedRule { key, .. }| (key.folded_resource().into(), key.resource().into()))
            .collect();

        let root = settings
            .root
            .split_terminator('/')
            .map(|segment| fold(segment).into_owned())
            .collect();
        let redirects = settings
            .redirects
            .iter()
            .map(|redirect| (redirect.from.folded().into(), redirect.to.clone()))
            .collect();

        Self {
            signin_host: settings.signin_url.as_deref().map(host_of_url),
            settings,
            stored,
            catalogue,
            root,
            rules,
            unenforceable,
            redirects,
            named_groups,
            named_users,
            named_resources,
            set_password: Endpoint::guard(RuleKey::SET_PASSWORD),
        }
    }

    /// The same settings with other stored rules.
    pub fn with_stored(&self, stored: impl Into<Arc<[PlacedRule]>>) -> Self {
        Self::with_catalogue(self.settings.clone(), self.catalogue.clone(), stored.into())
    }

    /// The same stored rules with other settings.
    pub fn with_settings(&self, settings: PolicySettings) -> Self {
        Self::new(settings, self.stored.clone())
    }

    pub fn settings(&self) -> &PolicySettings {
        &self.settings
    }

    /// The stored rules, with those that a file hides.
    pub fn stored(&self) -> &[PlacedRule] {
        &self.stored
    }

    /// The rules in force, by key.
    pub fn rules(&self) -> Vec<&PlacedRule> {
        let mut rules: Vec<_> = self.rules.values().map(|rule| &rule.placed).collect();
        rules.sort_by(|one, other| one.key.cmp(&other.key));
        rules
    }

    /// The rule in force under exactly this key.
    pub fn rule(&self, key: &RuleKey) -> Option<&PlacedRule> {
        self.rules.get(key.folded()).map(|rule| &rule.placed)
    }

    /// Rules that close their resource, because their endpoint cannot be told from the others.
    pub fn unenforceable_rules(&self) -> impl Iterator<Item = &PlacedRule> {
        self.unenforceable
            .values()
            .filter(|placed| self.serves(placed.key.resource()))
    }

    pub fn key_status(&self, key: &RuleKey) -> KeyStatus {
        self.catalogue.status(key)
    }

    /// Whether requests for the resource can come to a decision.
    pub fn serves(&self, resource: &str) -> bool {
        self.routes_to(resource) || (self.settings.forward_auth && Catalogue::may_catch(resource))
    }

    /// The same, leaving out what is only judged for a proxy.
    pub fn routes_to(&self, resource: &str) -> bool {
        self.catalogue.resource(resource).is_some()
            || (self.settings.catch_all && Catalogue::may_catch(resource))
    }

    /// Whether a declaration or a rule names the key's resource, as opposed to only a client.
    pub fn is_configured(&self, key: &RuleKey) -> bool {
        self.names_resource(key.folded_resource())
            || self.catalogue.resource(key.folded_resource()).is_some()
    }

    /// Built-in resources, then the sites and those that are declared or that a rule names.
    pub fn resources(&self) -> Vec<String> {
        // By folded name. Declarations come last, so that their spelling wins.
        let mut custom = BTreeMap::new();
        for placed in self.rules() {
            let name = placed.key.resource();
            custom.insert(fold(name), name);
        }
        for declared in &self.settings.resources {
            let name = declared.name.as_str();
            custom.insert(fold(name), name);
        }
        for site in &self.settings.sites {
            custom.insert(fold(&site.name), &site.name);
        }

        for builtin in RESOURCES {
            custom.remove(&fold(builtin));
        }

        RESOURCES
            .into_iter()
            .chain(custom.into_values())
            .map(str::to_owned)
            .collect()
    }

    /// A site's endpoint comes twice if different rules decide its two sides.
    pub fn endpoints_of(&self, resource: &str) -> Vec<Endpoint> {
        let mut endpoints = self.catalogue.endpoints_of(resource);
        endpoints.dedup_by(|later, first| later.key == first.key && !self.is_split(first));
        endpoints
    }

    /// Whether different rules decide the reading and the writing requests of a site's endpoint.
    pub(crate) fn is_split(&self, endpoint: &Endpoint) -> bool {
        let has_both_sides = endpoint
            .pattern
            .as_deref()
            .is_some_and(Pattern::has_both_sides);
        if endpoint.falls_to().is_none() || !has_both_sides || self.rule(&endpoint.key).is_some() {
            return false;
        }

        let site = endpoint.key.resource();
        Side::BOTH
            .iter()
            .any(|side| self.rule(&RuleKey::joined(site, side.name())).is_some())
    }

    /// The one endpoint that the key names, or all of its resource's.
    pub fn endpoints_under(&self, scope: &RuleKey) -> Vec<Endpoint> {
        let mut endpoints = self.endpoints_of(scope.resource());
        endpoints.retain(|endpoint| endpoint.key.is_under(scope));
        endpoints
    }

    pub fn endpoints(&self) -> Vec<Endpoint> {
        self.resources()
            .iter()
            .flat_map(|resource| self.endpoints_of(resource))
            .collect()
    }

    /// The resource that takes this endpoint's requests in its place.
    pub fn redirect_of(&self, key: &RuleKey) -> Option<&str> {
        self.redirects
            .get(key.folded())
            .or_else(|| self.redirects.get(key.folded_resource()))
            .map(String::as_str)
    }

    /// Whether a service of the operator's checks passwords, as for a directory.
    pub fn is_login_redirected(&self) -> bool {
        let login = RuleKey::stored(Builtin::LoginUser.key());
        self.redirect_of(&login).is_some()
    }

    /// The key's own rule, else its resource's. They never merge.
    pub(crate) fn cover(&self, key: &RuleKey) -> Option<&CompiledRule> {
        if let Some(own) = self.rules.get(key.folded()) {
            return Some(own);
        }

        // `Users.SetPassword` falls back to `Users.DeleteUser`, and never to `Users`.
        if key.is_set_password() {
            return self.rules.get(RuleKey::PASSWORD_FALLBACK);
        }

        self.rules.get(key.folded_resource())
    }

    /// The rule that decides for an endpoint.
    pub(crate) fn cover_of(&self, endpoint: &Endpoint) -> Option<&CompiledRule> {
        match endpoint.falls_to() {
            Some(next) if self.rule(&endpoint.key).is_none() => self.cover(next),
            _ => self.cover(&endpoint.key),
        }
    }

    /// An undeclared resource as its rule spells it, so that a client does not choose what an
    /// upstream is told.
    pub(crate) fn spelling_of<'a>(&'a self, resource: &'a str) -> &'a str {
        match self.named_resources.get(&*fold(resource)) {
            Some(spelling) => spelling,
            None => resource,
        }
    }

    /// A rule that cannot be enforced, and so closes the key's whole resource.
    pub(crate) fn closed_by(&self, key: &RuleKey) -> Option<&PlacedRule> {
        self.unenforceable.get(key.folded_resource())
    }

    /// Whether tenants are on, and a request for this endpoint may still come without one.
    pub fn allows_anonymous_tenant(&self, endpoint: &Endpoint) -> bool {
        if !self.settings.tenants.enabled {
            return false;
        }
        let Some(resource) = self.catalogue.resource(endpoint.key.folded_resource()) else {
            return false;
        };

        match &resource.anonymous_tenant {
            AnonymousTenant::Nowhere => false,
            AnonymousTenant::Everywhere => true,
            AnonymousTenant::Only(keys) => keys.contains(&endpoint.key),
        }
    }

    /// Whether a rule under this key is for the users of several tenants.
    pub(crate) fn is_shared_by_tenants(&self, key: &RuleKey) -> bool {
        let is_for_default_tenant = key.is_console() || self.site_named(key.resource()).is_some();
        self.settings.tenants.enabled && !is_for_default_tenant
    }

    pub fn names_group(&self, name: &Name) -> bool {
        self.named_groups.contains(name.key())
    }

    pub(crate) fn names_resource(&self, folded: &str) -> bool {
        self.named_resources.contains_key(folded)
    }

    /// Whether any rule lists a user by this name.
    pub fn names_user(&self, folded: &str) -> bool {
        self.named_users.contains(folded)
    }
}
