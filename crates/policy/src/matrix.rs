//! Who may call what, as a table; and how two policies differ in that.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};

use ems_domain::{Identity, Name, UserId, fold};

use crate::{Caller, Decision, Endpoint, Policy, Reason, RuleKey, Target};

/// A logged-in user whom no rule can name: in `groups`, and otherwise nobody special.
pub fn stranger_in(groups: Vec<Name>) -> Identity {
    Identity {
        id: UserId::random(),
        name: Name::stored(""),
        groups,
        signed_up: false,
    }
}

/// The user that an entry of a rule would mean, in no group.
pub fn stranger_named(entry: &str) -> Identity {
    let id = UserId::parse(entry).unwrap_or_else(UserId::random);
    Identity {
        id,
        name: Name::stored(entry),
        ..stranger_in(Vec::new())
    }
}

/// A kind of caller.
#[derive(Debug, Clone)]
pub struct Audience {
    pub label: String,
    identity: Option<Identity>,
}

impl Audience {
    pub fn anonymous() -> Self {
        Self {
            label: "anonymous".to_owned(),
            identity: None,
        }
    }

    /// Logged in, and in no group.
    pub fn any_user() -> Self {
        Self {
            label: "any user".to_owned(),
            identity: Some(stranger_in(Vec::new())),
        }
    }

    /// In a group that no rule names.
    pub(crate) fn any_member() -> Self {
        Self {
            label: "a member of any group".to_owned(),
            identity: Some(stranger_in(vec![Name::stored("")])),
        }
    }

    /// In this group and no other.
    pub fn group(name: &Name) -> Self {
        Self {
            label: format!("group {}", name.as_str()),
            identity: Some(stranger_in(vec![name.clone()])),
        }
    }

    pub fn user(user: Identity) -> Self {
        Self {
            label: format!("user {}", user.name.as_str()),
            identity: Some(user),
        }
    }

    pub fn caller(&self) -> Caller<'_> {
        Caller {
            master: false,
            user: self.identity.as_ref(),
        }
    }
}

/// One endpoint against several audiences.
#[derive(Debug, Clone)]
pub struct MatrixRow<'p> {
    pub endpoint: Endpoint,
    /// Where a redirect sends its requests, and whose rules therefore decide.
    pub redirected_to: Option<RuleKey>,
    /// The same for every logged-in caller.
    pub reason: Reason<'p>,
    pub allowed: Vec<bool>,
}

impl MatrixRow<'_> {
    /// Rows with the keys that title them. With `collapse`, a resource whose endpoints are all decided alike is one row.
    pub fn titled(rows: &[Self], collapse: bool) -> Vec<(RuleKey, &Self)> {
        let mut titled = Vec::new();
        for resource in rows.chunk_by(|one, other| {
            one.endpoint.key.folded_resource() == other.endpoint.key.folded_resource()
        }) {
            let first = &resource[0];
            match collapse
                && resource.len() > 1
                && resource.iter().all(|row| row.reason == first.reason)
            {
                true => titled.push((RuleKey::stored(first.endpoint.key.resource()), first)),
                false => titled.extend(resource.iter().map(|row| (row.endpoint.key.clone(), row))),
            }
        }
        titled
    }

    /// The deciding rule's key, or what decides in its place.
    pub fn decided_by(&self) -> &str {
        match self.reason {
            Reason::Rule(placed) | Reason::Unenforceable(placed) => placed.key.as_str(),
            Reason::Default(_) | Reason::FixedDefault => "(default)",
            _ => "(always)",
        }
    }
}

/// How access to one endpoint changes. The lists hold the labels of audiences.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct AccessChange {
    pub endpoint: RuleKey,
    pub gains: Vec<String>,
    pub loses: Vec<String>,
}

impl Policy {
    /// The endpoint whose rules decide this one's requests: itself, unless it is redirected.
    pub fn deciding_endpoint<'a>(&'a self, endpoint: &'a Endpoint) -> Cow<'a, Endpoint> {
        let redirected = self
            .redirect_of(&endpoint.key)
            .and(endpoint.request())
            .and_then(|(method, path)| {
                self.route(method, &(self.settings().root_path() + &path))
                    .ok()
            });
        match redirected {
            Some(Target::Endpoint(route)) => route.endpoint,
            _ => Cow::Borrowed(endpoint),
        }
    }

    /// Like [`decide_for`](Self::decide_for), following a redirect.
    pub fn decide_after_redirect(&self, endpoint: &Endpoint, caller: Caller<'_>) -> Decision<'_> {
        self.decide_for(&self.deciding_endpoint(endpoint), caller)
    }

    pub fn matrix(&self, endpoints: Vec<Endpoint>, audiences: &[Audience]) -> Vec<MatrixRow<'_>> {
        let any_user = Audience::any_user();
        let row = |endpoint: Endpoint| {
            let deciding = self.deciding_endpoint(&endpoint);
            MatrixRow {
                redirected_to: (deciding.key != endpoint.key).then(|| deciding.key.clone()),
                reason: self.decide_for(&deciding, any_user.caller()).reason(),
                allowed: audiences
                    .iter()
                    .map(|audience| self.decide_for(&deciding, audience.caller()).is_allowed())
                    .collect(),
                endpoint,
            }
        };
        endpoints.into_iter().map(row).collect()
    }

    /// Who gains and who loses which endpoint, going from this policy to `after`.
    /// `find_user` gives the user that an entry of a rule means, with their groups.
    pub fn changes_to(
        &self,
        after: &Self,
        find_user: impl Fn(&str) -> Identity,
    ) -> Vec<AccessChange> {
        let endpoints = self.endpoints().into_iter().chain(after.endpoints());
        let endpoints: BTreeMap<_, _> = endpoints
            .map(|endpoint| (endpoint.key.clone(), endpoint))
            .collect();
        let general = [
            Audience::anonymous(),
            Audience::any_user(),
            Audience::any_member(),
        ];
        let change = |endpoint: Endpoint| {
            let reasons = [self, after].map(|policy| {
                policy
                    .decide_after_redirect(&endpoint, general[1].caller())
                    .reason()
            });
            let rules = || {
                reasons
                    .iter()
                    .filter_map(|reason| reason.rule())
                    .map(|placed| &placed.rule)
            };
            let groups = rules()
                .flat_map(|rule| rule.named_groups())
                .map(|name| Audience::group(&Name::stored(name)));
            let users = rules()
                .flat_map(|rule| &rule.users)
                .filter(|entry| *entry != crate::Rule::ANY);
            let named: Vec<_> = groups
                .chain(users.map(|entry| Audience::user(find_user(entry))))
                .collect();
            let moves = |audience: &Audience| {
                [self, after].map(|policy| {
                    policy
                        .decide_after_redirect(&endpoint, audience.caller())
                        .is_allowed()
                })
            };
            // What happens to any user goes without saying for the members of groups.
            let general = &general[..if moves(&general[1]) == moves(&general[2]) {
                2
            } else {
                3
            }];
            let labels = |wanted: [bool; 2]| {
                let mut seen = HashSet::new();
                let moving = general
                    .iter()
                    .chain(&named)
                    .filter(|audience| moves(audience) == wanted);
                let distinct = moving.filter(|audience| seen.insert(fold(&audience.label)));
                distinct.map(|audience| audience.label.clone()).collect()
            };
            AccessChange {
                gains: labels([false, true]),
                loses: labels([true, false]),
                endpoint: endpoint.key.clone(),
            }
        };
        endpoints
            .into_values()
            .map(change)
            .filter(|change| !change.gains.is_empty() || !change.loses.is_empty())
            .collect()
    }
}
