//! A decision in words: in full for operators, and with nothing confidential for the caller.

use ems_domain::{closest, did_you_mean, fold, quoted};

use crate::builtin::RESOURCES;
use crate::catalogue::VERBS;
use crate::{Decision, DefaultAccess, KeyStatus, PlacedRule, Policy, Reason, RuleKey, TokenLimit};

impl<'p> Reason<'p> {
    /// The step of the documented decision.
    pub fn step(self) -> u8 {
        match self {
            Self::SessionRequired | Self::Token(_) | Self::SignedUp => 4,
            Self::Master => 5,
            Self::OwnAccount | Self::OwnFields => 6,
            Self::Creator => 7,
            Self::Rule(_) | Self::Unenforceable(_) => 8,
            Self::Default(_) | Self::FixedDefault => 9,
        }
    }

    pub fn rule(self) -> Option<&'p PlacedRule> {
        match self {
            Self::Rule(rule) | Self::Unenforceable(rule) => Some(rule),
            _ => None,
        }
    }
}

impl Decision<'_> {
    /// One sentence for an operator. It names the rule's key; [`Reason::rule`] has its text and
    /// place.
    pub fn explain(&self, endpoint: &RuleKey) -> String {
        match self.reason() {
            Reason::SessionRequired => {
                format!("{endpoint} is about the caller here, so it needs a session")
            }
            Reason::Token(TokenLimit::OutOfScope) => format!(
                "this API token is not for {endpoint}. It covers only what was chosen for it, with \
                 --only or on the account page"
            ),
            Reason::Token(TokenLimit::UnnamedWrite) => format!(
                "an API token may use {endpoint} only if its --only names that very endpoint"
            ),
            Reason::Token(TokenLimit::OwnAccount) => {
                "an API token never changes its own account, and has no session to end".to_owned()
            }
            Reason::Master => "MasterSecret is admitted, whatever the rules say".to_owned(),
            Reason::OwnAccount => {
                "a user may do this to their own account, whatever the rules say".to_owned()
            }
            Reason::OwnFields => {
                "the caller saves their own fields, and access.own_fields is on".to_owned()
            }
            Reason::Creator => {
                "the caller created this record, and access.creator_rights is on".to_owned()
            }
            Reason::SignedUp => {
                let site = endpoint.resource();
                format!(
                    "{site} trusts users' names (user_header), and this user chose their own by \
                     signing up; sites.{site}.trust_signup_names would allow that"
                )
            }
            Reason::Rule(rule) => self.explain_rule(endpoint, &rule.key),
            Reason::Unenforceable(rule) => format!(
                "{} is closed, because the rule {} names an endpoint that is not declared and so \
                 cannot be enforced",
                endpoint.resource(),
                rule.key
            ),
            Reason::Default(default) => {
                let setting = match default {
                    DefaultAccess::Public => "public",
                    DefaultAccess::Closed => "closed",
                };
                format!("no rule covers {endpoint}, and access.default is \"{setting}\"")
            }
            Reason::FixedDefault => {
                let state = if self.is_allowed() { "open" } else { "closed" };
                format!("no rule covers {endpoint}, which is {state} under either access.default")
            }
        }
    }

    fn explain_rule(&self, endpoint: &RuleKey, rule: &RuleKey) -> String {
        let verb = if self.is_allowed() {
            "admits"
        } else {
            "does not admit"
        };
        let whom = if self.has_session() {
            "this user"
        } else {
            "a caller without a session"
        };

        if rule == endpoint {
            format!("the rule {rule} {verb} {whom}")
        } else {
            format!("{endpoint} has no rule of its own, and the rule {rule} {verb} {whom}")
        }
    }

    /// With the step, and the rule's text and place, for a log.
    pub fn explain_in_full(&self, endpoint: &RuleKey) -> String {
        let step = self.reason().step();
        let explanation = self.explain(endpoint);

        match self.reason().rule() {
            Some(placed) => format!("step {step}: {explanation}; {placed}"),
            None => format!("step {step}: {explanation}"),
        }
    }

    /// Keys are named, so that the caller can ask for the right grant; members and files are not.
    pub(crate) fn describe_refusal(&self, endpoint: &RuleKey) -> String {
        match self.reason() {
            Reason::Default(_) | Reason::FixedDefault => {
                let resource = endpoint.resource();
                format!("{endpoint} is closed until a rule for it or for {resource} opens it")
            }
            _ => self.explain(endpoint),
        }
    }
}

/// A suggestion is made for each rule, so comparing with every resource would take quadratic time.
const MOST_COMPARED: usize = 200;

impl Policy {
    /// What is wrong with a rule key and how to mend it, if anything is.
    pub fn key_advice(&self, key: &RuleKey) -> Option<String> {
        let resource = key.resource();

        match self.key_status(key) {
            KeyStatus::Known(_) => None,
            KeyStatus::Misspelt(meant) => Some(format!(
                "{key} is not an endpoint; did you mean \"{meant}\"?"
            )),
            KeyStatus::UnknownBuiltin => {
                let suggestion = self.suggest_endpoint(key);
                Some(format!(
                    "{key} is not an endpoint of {resource}{suggestion}"
                ))
            }
            KeyStatus::Unenforceable => Some(self.advice_for_unenforceable(key)),
            KeyStatus::UnknownResource => self.advice_for_unknown_resource(key),
        }
    }

    fn advice_for_unknown_resource(&self, key: &RuleKey) -> Option<String> {
        let resource = key.resource();
        if !self.serves(resource) {
            let suggestion = self.suggest_resource(resource);
            return Some(format!(
                "no resource {resource} is declared, so the rule {key} guards nothing \
                 yet{suggestion}"
            ));
        }

        // A proxy may ask about this resource, which needs no declaration.
        if self.catalogue.can_enforce(key) {
            return None;
        }
        Some(self.advice_for_unenforceable(key))
    }

    fn advice_for_unenforceable(&self, key: &RuleKey) -> String {
        let resource = key.resource();

        let (section, usual, suggestion) = match self.site_named(resource) {
            Some(_) => ("sites", "Read or Write", self.suggest_endpoint(key)),
            None => (
                "resources",
                "Get, GetItem, Post and so on",
                self.suggest_for_slip(key),
            ),
        };

        format!(
            "{key} cannot be enforced, because {resource} has no such endpoint. Declare its method \
             and path under [{section}.{resource}] endpoints, or use {usual}{suggestion}"
        )
    }

    pub(crate) fn suggest_endpoint(&self, key: &RuleKey) -> String {
        // By the endpoint's name alone, or the longer the resource's name, the wilder the guess.
        let length = key.endpoint().unwrap_or_default().chars().count();
        self.suggest_within(key, (length / 3).clamp(1, 3), |_| true)
    }

    fn suggest_for_slip(&self, key: &RuleKey) -> String {
        let typed = key.endpoint().unwrap_or_default();
        self.suggest_within(key, 1, |known| is_slip(typed, known))
    }

    fn suggest_within(&self, key: &RuleKey, edits: usize, fits: impl Fn(&str) -> bool) -> String {
        let endpoints = self.endpoints_of(key.resource());
        let keys = endpoints
            .iter()
            .filter(|known| known.key.endpoint().is_some_and(&fits))
            .map(|known| known.key.as_str());

        match closest(key.as_str(), keys, edits) {
            Some(known) => format!("; did you mean {}?", quoted(known)),
            None => String::new(),
        }
    }

    fn suggest_resource(&self, resource: &str) -> String {
        let settings = self.settings();
        let declared = settings.resources.iter().map(|declared| &*declared.name);
        let sites = settings.sites.iter().map(|site| &*site.name);

        let names = declared.chain(sites).take(MOST_COMPARED);
        did_you_mean(resource, names.chain(RESOURCES))
    }
}

/// For two names of endpoints that are one letter apart. A rule on a resource may name any Delphi
/// method, and `SetItem` or `GetOrder` is likely to be one. To change it to `GetItem` or
/// `GetOrders` would leave that method unguarded.
fn is_slip(typed: &str, known: &str) -> bool {
    if sorted_letters(typed) == sorted_letters(known) {
        return true;
    }

    // The usual names are so short that one letter makes another word, such as `Path`.
    let is_usual = VERBS.contains(&known.trim_end_matches("Item"));

    let typed = fold(typed);
    let known = fold(known);
    let is_other_verb = typed.chars().next() != known.chars().next();
    let is_other_number = typed.trim_end_matches('s') == known.trim_end_matches('s');

    !is_usual && !is_other_verb && !is_other_number
}

fn sorted_letters(name: &str) -> Vec<char> {
    let mut letters: Vec<_> = fold(name).chars().collect();
    letters.sort_unstable();
    letters
}
