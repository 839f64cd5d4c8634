//! The answer to an operator's question "would this request get in?", from the code that decides real requests.

use ems_domain::UserId;
use serde::Serialize;

use crate::{Builtin, Caller, Facts, Policy, Route, RouteError, Rule, RuleKey, Target};

const ENCODED_BY_CLIENTS: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b' ');

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Verdict {
    pub allowed: bool,
    /// What the server answers when it refuses.
    pub status: Option<u16>,
    pub endpoint: Option<RuleKey>,
    pub step: u8,
    pub reason: String,
    pub rule_key: Option<RuleKey>,
    pub rule: Option<Rule>,
    /// Where the rule was written.
    pub origin: Option<String>,
    pub notes: Vec<String>,
}

impl Verdict {
    /// An answer that is settled at step 4, before any rule. With no status it is a yes.
    pub fn before_rules(status: Option<u16>, reason: impl ToString) -> Box<Self> {
        Box::new(Self {
            allowed: status.is_none(),
            status,
            endpoint: None,
            step: 4,
            reason: reason.to_string(),
            rule_key: None,
            rule: None,
            origin: None,
            notes: Vec::new(),
        })
    }
}

impl Policy {
    /// Routes a request as a person types it: the method in any case, and a path or a whole URL.
    pub fn route_typed(&self, method: &str, target: &str) -> Result<Route<'_>, Box<Verdict>> {
        let method = method.to_ascii_uppercase();
        let target = target.split(['?', '#']).next().unwrap_or_default();
        let path = match target
            .strip_prefix("http://")
            .or_else(|| target.strip_prefix("https://"))
        {
            Some(rest) => rest.split_once('/').map_or("", |(_, path)| path),
            None => target.strip_prefix('/').unwrap_or(target),
        };
        let path = format!(
            "/{}",
            percent_encoding::utf8_percent_encode(path, ENCODED_BY_CLIENTS)
        );
        let error = match self.route(&method, &path) {
            Ok(Target::Endpoint(route)) => return Ok(route),
            Ok(Target::Root) => {
                return Err(Verdict::before_rules(None, "GET / needs only the keys"));
            }
            Err(error) => error,
        };
        let proxied = self
            .settings()
            .forward_auth
            .then(|| self.route_for_proxy(&method, &path).ok())
            .flatten();
        proxied.ok_or_else(|| match error {
            _ if method == "GET" && matches!(path.as_str(), "/_ems/health" | "/_ems/ready") => {
                Verdict::before_rules(None, "this route needs no credentials")
            }
            _ if path.starts_with("/_ems/") => {
                Verdict::before_rules(Some(404), "no rule decides the routes under /_ems/")
            }

            RouteError::OutsideRoot => {
                Verdict::before_rules(Some(404), format!("{error}, /{}", self.settings().root))
            }
            _ => Verdict::before_rules(Some(error.status()), error),
        })
    }

    /// There is no body to look at, so the request is taken to change as much as its endpoint can.
    pub fn verdict(
        &self,
        route: &Route<'_>,
        caller: Caller<'_>,
        creator: Option<UserId>,
    ) -> Verdict {
        let decision = self.decide(
            route,
            caller,
            Facts {
                creator,
                password_only: false,
                changes_members: true,
            },
        );
        let modest = self.decide(
            route,
            caller,
            Facts {
                creator,
                password_only: true,
                changes_members: false,
            },
        );
        let (key, rule) = (&route.endpoint.key, decision.reason().rule());
        let mut notes = Vec::new();
        notes.extend(
            route
                .redirected_from
                .as_ref()
                .map(|asked| format!("{} is redirected to {key}", asked.key)),
        );
        notes.extend(match (route.endpoint.builtin, decision.is_allowed(), modest.is_allowed()) {
            (Some(Builtin::UpdateUser), false, true) => Some("a body of just password and currentPassword is admitted"),
            (Some(Builtin::UpdateGroup), false, true) => Some("a body that leaves the members as they are is admitted"),
            (Some(Builtin::UpdateUser), true, _) if !self.decide_for(&self.set_password, caller).is_allowed() => {
                Some("another user's password or name also needs the rule Users.SetPassword, which this caller lacks")
            }
            _ => None,
        }.map(str::to_owned));
        let denied_status = if caller.user.is_some() {
            self.settings().access.denied_status
        } else {
            401
        };
        Verdict {
            allowed: decision.is_allowed(),
            status: (!decision.is_allowed()).then_some(denied_status),
            endpoint: Some(key.clone()),
            step: decision.reason().step(),
            reason: decision.explain(key),
            rule_key: rule.map(|placed| placed.key.clone()),
            rule: rule.map(|placed| placed.rule.clone()),
            origin: rule.map(|placed| placed.origin.to_string()),
            notes,
        }
    }
}
