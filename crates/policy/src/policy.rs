//! Settings and stored rules, compiled for quick decisions.

use std::collections::BTreeMap;
use std::sync::Arc;

use ems_domain::{Identity, Name, UserId, fold};
use foldhash::{HashMap, HashSet};

use crate::builtin::RESOURCES;
use crate::catalogue::Catalogue;
use crate::{Endpoint, KeyStatus, PlacedRule, PolicySettings, Rule, RuleKey};

/// An immutable snapshot of everything that decides requests.
#[derive(Debug)]
pub struct Policy {
    settings: Arc<PolicySettings>,
    stored: Arc<[PlacedRule]>,
    pub(crate) catalogue: Catalogue,
    /// Folded segments.
    pub(crate) root: Vec<String>,
    /// By folded key.
    rules: HashMap<Box<str>, CompiledRule>,
    /// By folded resource, a rule on it that cannot be enforced.
    unenforceable: HashMap<Box<str>, PlacedRule>,
    redirects: HashMap<Box<str>, String>,
    named_groups: HashSet<Box<str>>,
    named_users: HashSet<Box<str>>,
    pub(crate) set_password: Endpoint,
}

impl Policy {
    pub fn new(
        settings: impl Into<Arc<PolicySettings>>,
        stored: impl Into<Arc<[PlacedRule]>>,
    ) -> Self {
        let (settings, stored) = (settings.into(), stored.into());
        let catalogue = Catalogue::new(&settings);
        // Files come last, so that they win.
        let rules: HashMap<Box<str>, CompiledRule> = (stored.iter().chain(&settings.rules))
            .map(|placed| {
                (
                    placed.key.folded().into(),
                    CompiledRule::new(placed.clone()),
                )
            })
            .collect();
        let unenforceable = (stored.iter().chain(&settings.rules))
            .filter(|placed| !catalogue.can_enforce(&placed.key))
            .map(|placed| (placed.key.folded_resource().into(), placed.clone()))
            .collect();
        Self {
            root: settings
                .root
                .split_terminator('/')
                .map(|segment| fold(segment).into_owned())
                .collect(),
            redirects: settings
                .redirects
                .iter()
                .map(|redirect| (redirect.from.folded().into(), redirect.to.clone()))
                .collect(),
            named_groups: rules
                .values()
                .flat_map(|rule| rule.groups.iter().cloned())
                .collect(),
            named_users: rules
                .values()
                .flat_map(|rule| rule.user_names.iter().cloned())
                .collect(),
            set_password: Endpoint::guard(RuleKey::SET_PASSWORD),
            settings,
            stored,
            catalogue,
            rules,
            unenforceable,
        }
    }

    /// The same settings with other stored rules.
    pub fn with_stored(&self, stored: impl Into<Arc<[PlacedRule]>>) -> Self {
        Self::new(self.settings.clone(), stored)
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
        self.rules.contains_key(key.folded_resource())
            || self.catalogue.resource(key.folded_resource()).is_some()
    }

    /// Built-in resources, then those that are declared or that a rule names.
    pub fn resources(&self) -> Vec<String> {
        let declared = self
            .settings
            .resources
            .iter()
            .map(|resource| resource.name.as_str());
        let ruled = self.rules().into_iter().map(|placed| placed.key.resource());
        let mut custom: BTreeMap<_, _> = ruled
            .chain(declared)
            .map(|name| (fold(name), name))
            .collect();
        custom.retain(|key, _| {
            !RESOURCES
                .iter()
                .any(|builtin| builtin.eq_ignore_ascii_case(key))
        });
        RESOURCES
            .into_iter()
            .chain(custom.into_values())
            .map(str::to_owned)
            .collect()
    }

    pub fn endpoints_of(&self, resource: &str) -> Vec<Endpoint> {
        self.catalogue.endpoints_of(resource)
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

    /// The rule that decides for an endpoint: its own, else its resource's. They never merge.
    pub(crate) fn cover(&self, key: &RuleKey) -> Option<&CompiledRule> {
        self.rules
            .get(key.folded())
            .or_else(|| match key.is_set_password() {
                true => self.rules.get(RuleKey::PASSWORD_FALLBACK),
                false => self.rules.get(key.folded_resource()),
            })
    }

    /// An undeclared resource as its rule spells it, so that a client does not choose what an upstream is told.
    pub(crate) fn spelling_of<'a>(&'a self, resource: &'a str) -> &'a str {
        self.rules
            .get(&*fold(resource))
            .map_or(resource, |rule| rule.placed.key.resource())
    }

    pub(crate) fn closed_by(&self, key: &RuleKey) -> Option<&PlacedRule> {
        self.unenforceable.get(key.folded_resource())
    }

    pub fn names_group(&self, name: &Name) -> bool {
        self.named_groups.contains(name.key())
    }

    pub(crate) fn names_user(&self, folded: &str) -> bool {
        self.named_users.contains(folded)
    }
}

#[derive(Debug)]
pub(crate) struct CompiledRule {
    pub(crate) placed: PlacedRule,
    public: bool,
    any_user: bool,
    any_group: bool,
    user_ids: HashSet<UserId>,
    user_names: HashSet<Box<str>>,
    groups: HashSet<Box<str>>,
}

impl CompiledRule {
    fn new(placed: PlacedRule) -> Self {
        let rule = &placed.rule;
        // Hand-written SQL can store what the editors refuse.
        let may_be_wide = !placed.key.is_console();
        let has_any =
            |entries: &[String]| may_be_wide && entries.iter().any(|entry| entry == Rule::ANY);
        Self {
            public: may_be_wide && rule.public,
            any_user: has_any(&rule.users),
            any_group: has_any(&rule.groups),
            user_ids: rule.user_ids().collect(),
            user_names: rule.user_names().map(|name| fold(name).into()).collect(),
            groups: rule.named_groups().map(|name| fold(name).into()).collect(),
            placed,
        }
    }

    pub(crate) fn admits(&self, user: Option<&Identity>) -> bool {
        self.public
            || user.is_some_and(|user| {
                self.any_user
                    || user
                        .groups
                        .iter()
                        .any(|group| self.any_group || self.groups.contains(group.key()))
                    || self.user_ids.contains(&user.id)
                    || self.user_names.contains(user.name.key())
            })
    }
}
