//! How two policies differ in who may call what.

use std::collections::{BTreeMap, HashSet};

use ems_domain::{Identity, Name, fold};
use serde::Serialize;

use crate::{Audience, Endpoint, Policy, Rule, RuleKey};

/// How access to one endpoint changes. The lists hold the labels of audiences.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct AccessChange {
    pub endpoint: RuleKey,
    pub gains: Vec<String>,
    pub loses: Vec<String>,
}

impl Policy {
    /// Who gains and who loses which endpoint, going from this policy to `after`.
    /// `find_user` gives the user that an entry of a rule means, with their groups.
    pub fn changes_to(
        &self,
        after: &Self,
        find_user: impl Fn(&str) -> Identity,
    ) -> Vec<AccessChange> {
        let comparison = Comparison {
            before: self,
            after,
            anonymous: Audience::anonymous(),
            any_user: Audience::any_user(),
            any_member: Audience::any_member(),
        };

        let endpoints: BTreeMap<_, _> = self
            .endpoints()
            .into_iter()
            .chain(after.endpoints())
            .map(|endpoint| ((endpoint.key.clone(), endpoint.side()), endpoint))
            .collect();

        let mut changes: Vec<_> = endpoints
            .values()
            .map(|endpoint| comparison.change_of(endpoint, &find_user))
            .filter(|change| !change.gains.is_empty() || !change.loses.is_empty())
            .collect();

        // The two sides of a site's endpoint can change alike.
        changes.dedup();
        changes
    }
}

/// Two policies, and the audiences that are tried on every endpoint.
struct Comparison<'p> {
    before: &'p Policy,
    after: &'p Policy,
    anonymous: Audience,
    any_user: Audience,
    any_member: Audience,
}

/// Whether each policy admits one audience to one endpoint.
#[derive(PartialEq)]
struct Access {
    before: bool,
    after: bool,
}

impl Access {
    const GAINED: Self = Self {
        before: false,
        after: true,
    };
    const LOST: Self = Self {
        before: true,
        after: false,
    };
}

impl Comparison<'_> {
    fn change_of(&self, endpoint: &Endpoint, find_user: impl Fn(&str) -> Identity) -> AccessChange {
        let mut audiences = vec![&self.anonymous, &self.any_user];

        // What happens to any user goes without saying for the members of groups.
        if self.access(endpoint, &self.any_member) != self.access(endpoint, &self.any_user) {
            audiences.push(&self.any_member);
        }

        let named = self.named_audiences(endpoint, find_user);
        audiences.extend(&named);

        AccessChange {
            endpoint: endpoint.key.clone(),
            gains: self.labels_with(Access::GAINED, endpoint, &audiences),
            loses: self.labels_with(Access::LOST, endpoint, &audiences),
        }
    }

    /// The groups, then the users, that the endpoint's deciding rule lists in either policy.
    fn named_audiences(
        &self,
        endpoint: &Endpoint,
        find_user: impl Fn(&str) -> Identity,
    ) -> Vec<Audience> {
        let mut rules = Vec::new();
        for policy in [self.before, self.after] {
            let decision = policy.decide_after_redirect(endpoint, self.any_user.caller());
            if let Some(placed) = decision.reason().rule() {
                rules.push(&placed.rule);
            }
        }

        let groups = rules
            .iter()
            .flat_map(|rule| rule.named_groups())
            .map(|name| Audience::group(&Name::stored(name)));
        let users = rules
            .iter()
            .flat_map(|rule| &rule.users)
            .filter(|entry| *entry != Rule::ANY)
            .map(|entry| Audience::user(find_user(entry)));

        groups.chain(users).collect()
    }

    /// The labels of the audiences whose access is `wanted`, each once.
    fn labels_with(
        &self,
        wanted: Access,
        endpoint: &Endpoint,
        audiences: &[&Audience],
    ) -> Vec<String> {
        let mut seen = HashSet::new();
        let mut labels = Vec::new();

        for audience in audiences {
            if self.access(endpoint, audience) == wanted && seen.insert(fold(&audience.label)) {
                labels.push(audience.label.clone());
            }
        }

        labels
    }

    fn access(&self, endpoint: &Endpoint, audience: &Audience) -> Access {
        let is_admitted = |policy: &Policy| {
            let decision = policy.decide_after_redirect(endpoint, audience.caller());
            decision.is_allowed()
        };

        Access {
            before: is_admitted(self.before),
            after: is_admitted(self.after),
        }
    }
}
