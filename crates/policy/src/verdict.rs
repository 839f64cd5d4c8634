//! The answer to an operator's question "would this request get in?", from the code that decides
//! real requests.

use ems_domain::{UserId, did_you_mean, quoted};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Serialize;

use crate::site::{host_name, split_url};
use crate::{
    Builtin, Caller, Facts, Host, Policy, Route, RouteError, Rule, RuleKey, SystemRoute, Target,
};

const ENCODED_BY_CLIENTS: &AsciiSet = &CONTROLS.add(b' ');

/// The step of the decision that finds the route.
const ROUTING_STEP: u8 = 4;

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
    /// A yes that no rule had a part in.
    fn allowed_before_rules(reason: impl ToString) -> Self {
        Self {
            allowed: true,
            status: None,
            endpoint: None,
            step: ROUTING_STEP,
            reason: reason.to_string(),
            rule_key: None,
            rule: None,
            origin: None,
            notes: Vec::new(),
        }
    }

    /// A no that no rule had a part in.
    pub fn refused_before_rules(status: u16, reason: impl ToString) -> Self {
        Self {
            allowed: false,
            status: Some(status),
            ..Self::allowed_before_rules(reason)
        }
    }
}

/// What the request that an operator asks about is for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Question<'p> {
    Root,
    System(SystemRoute),
    Endpoint(Route<'p>),
    /// There is no such route. The server's reply is this.
    Nothing {
        status: u16,
        reason: String,
    },
}

impl Question<'_> {
    pub fn is_for_site(&self) -> bool {
        matches!(self, Self::Endpoint(route) if route.endpoint.site().is_some())
    }

    /// Whether the server refuses it for a disabled tenant.
    pub fn needs_tenant(&self) -> bool {
        match self {
            Self::Root | Self::Endpoint(_) => true,
            Self::System(route) => *route == SystemRoute::Sessions,
            Self::Nothing { .. } => false,
        }
    }
}

impl Policy {
    /// Routes a request as a person types it: the method in any case, and a path or a whole URL.
    pub fn question(&self, method: &str, target: &str) -> Question<'_> {
        let method = method.to_ascii_uppercase();
        let (authority, path) = split_url(target).unwrap_or(("", target));
        let path = path_as_sent(path);
        let host = self.host(authority);

        // In the server's order: its own routes, then the sites, then the resources.
        match SystemRoute::find(host, &method, &path) {
            Some(Ok(route)) => return Question::System(route),
            Some(Err(error)) => return nothing(404, error),
            None => {}
        }

        let routed = match host {
            Host::Api => self.route(&method, &path),
            Host::SignIn => self.route_on_signin_host(&method, &path),
            Host::Site(site) => site.route(&method, &path).map(Target::Endpoint),
        };
        let error = match routed {
            Ok(Target::Endpoint(route)) => return Question::Endpoint(route),
            Ok(Target::Root) => return Question::Root,
            Err(error) => error,
        };

        if !matches!(host, Host::Api) {
            return nothing(error.status(), error);
        }

        // A proxy may ask about a resource that this server does not serve.
        if self.settings().forward_auth
            && let Ok(route) = self.route_for_proxy(&method, &path)
        {
            return Question::Endpoint(route);
        }

        if let RouteError::NoResource(name) = &error
            && let Some(site) = self.site_named(name)
        {
            let url = &site.declared().url;
            return nothing(error.status(), format!("{error}; that site is at {url}"));
        }
        if error == RouteError::OutsideRoot {
            let root = &self.settings().root;
            return nothing(error.status(), format!("{error}, /{root}"));
        }
        nothing(error.status(), error)
    }

    /// Says so if a target looks as if it were meant for a site, and is a request to the API.
    pub fn note_on_host(&self, target: &str) -> Option<String> {
        let Some((authority, _)) = split_url(target) else {
            let site = self.site_at(target.split('/').next()?)?;
            let url = &site.declared().url;
            return Some(format!(
                "this is a path on the API; for the site, start with {url}"
            ));
        };

        if !self.has_sites() || !matches!(self.host(authority), Host::Api) {
            return None;
        }

        let host = host_name(authority);
        let hosts = self.settings().sites.iter().map(|site| site.host());
        let suggestion = did_you_mean(&host, hosts);
        Some(format!(
            "no site has the host name {}, so this is a request to the API{suggestion}",
            quoted(&host)
        ))
    }

    /// `creator` made the user or group in the path.
    pub fn verdict(
        &self,
        question: &Question<'_>,
        caller: Caller<'_>,
        creator: Option<UserId>,
    ) -> Verdict {
        match question {
            Question::Root => Verdict::allowed_before_rules("GET / needs only the keys"),
            Question::System(route) => system_verdict(*route, caller),
            Question::Endpoint(route) => self.endpoint_verdict(route, caller, creator),
            Question::Nothing { status, reason } => Verdict::refused_before_rules(*status, reason),
        }
    }

    fn endpoint_verdict(
        &self,
        route: &Route<'_>,
        caller: Caller<'_>,
        creator: Option<UserId>,
    ) -> Verdict {
        // There is no body to look at, so the request is taken to change all that it can.
        let facts = Facts {
            creator,
            password_only: false,
            keeps_name: false,
            changes_members: true,
        };
        let decision = self.decide(route, caller, facts);
        let allowed = decision.is_allowed();
        let key = &route.endpoint.key;

        let mut notes = Vec::new();
        if let Some(asked) = &route.redirected_from {
            notes.push(format!("{} is redirected to {key}", asked.key));
        }
        if caller.master && route.endpoint.site().is_some() {
            notes.push("the MasterSecret plays no part on a site".to_owned());
        }
        if let Some(note) = self.note_on_body(route, caller, creator, allowed) {
            notes.push(note.to_owned());
        }
        if self.allows_anonymous_tenant(&route.endpoint) {
            let note = "a request may also come without a tenant (anonymous_tenant), and then has \
                        no session";
            notes.push(note.to_owned());
        }
        if let Some(advice) = self.root_missing_from(route, decision.reason()) {
            let resource = key.resource();
            notes.push(format!("{resource} is taken for a resource; {advice}"));
        }

        let status = if allowed {
            None
        } else if caller.user.is_some() {
            Some(self.denied_status(&route.endpoint))
        } else {
            Some(401)
        };

        let rule = decision.reason().rule();
        Verdict {
            allowed,
            status,
            endpoint: Some(key.clone()),
            step: decision.reason().step(),
            reason: decision.explain(key),
            rule_key: rule.map(|placed| placed.key.clone()),
            rule: rule.map(|placed| placed.rule.clone()),
            origin: rule.map(|placed| placed.origin.to_string()),
            notes,
        }
    }

    /// Says where some body would get the other answer.
    fn note_on_body(
        &self,
        route: &Route<'_>,
        caller: Caller<'_>,
        creator: Option<UserId>,
        allowed: bool,
    ) -> Option<&'static str> {
        let builtin = route.endpoint.builtin?;

        if allowed {
            let may_set_passwords = self.decide_for(&self.set_password, caller).is_allowed();
            if builtin != Builtin::UpdateUser || may_set_passwords {
                return None;
            }
            return Some(
                "another user's password or name also needs the rule Users.SetPassword, which \
                 this caller lacks",
            );
        }

        let smallest_change = Facts {
            creator,
            password_only: true,
            keeps_name: true,
            changes_members: false,
        };
        if !self.decide(route, caller, smallest_change).is_allowed() {
            return None;
        }

        match builtin {
            Builtin::UpdateUser if self.settings().access.own_fields => {
                Some("a body that leaves the name as it is, is admitted (access.own_fields)")
            }
            Builtin::UpdateUser => Some(
                "a body of just password and currentPassword is admitted; access.own_fields would \
                 admit fields too",
            ),
            Builtin::UpdateGroup => Some("a body that leaves the members as they are is admitted"),
            _ => None,
        }
    }
}

fn nothing<'p>(status: u16, reason: impl ToString) -> Question<'p> {
    let reason = reason.to_string();
    Question::Nothing { status, reason }
}

/// The path that a client would send for this one.
fn path_as_sent(typed: &str) -> String {
    let without_query = typed.split(['?', '#']).next().unwrap_or_default();
    let path = without_query.strip_prefix('/').unwrap_or(without_query);

    format!("/{}", utf8_percent_encode(path, ENCODED_BY_CLIENTS))
}

/// A test of `emsctl` compares this with a running server, for every route.
fn system_verdict(route: SystemRoute, caller: Caller<'_>) -> Verdict {
    match route {
        SystemRoute::Health
        | SystemRoute::Ready
        | SystemRoute::Docs
        | SystemRoute::DocsScript
        | SystemRoute::SwaggerScript
        | SystemRoute::SwaggerStyle
        | SystemRoute::Style
        | SystemRoute::Icon => Verdict::allowed_before_rules("this route needs no credentials"),
        SystemRoute::Login | SystemRoute::Logout | SystemRoute::Account | SystemRoute::Provider => {
            Verdict::allowed_before_rules("no rule decides this page; it asks a browser to sign in")
        }
        SystemRoute::PasswordLink => {
            Verdict::allowed_before_rules("no rule decides this page; it needs a password link")
        }
        SystemRoute::Metrics | SystemRoute::Sessions if caller.master => {
            Verdict::allowed_before_rules("this route admits the MasterSecret")
        }
        SystemRoute::Metrics => Verdict::refused_before_rules(
            401,
            "this route needs the MasterSecret, or keys.metrics_token as a Bearer token",
        ),
        SystemRoute::Sessions => {
            Verdict::refused_before_rules(401, "this route needs the MasterSecret")
        }
        SystemRoute::ForwardAuth | SystemRoute::SiteAuth => Verdict::refused_before_rules(
            403,
            "this route only answers a trusted proxy about another request; check that one instead",
        ),
    }
}
