//! Findings about who gets in.

use std::collections::HashSet;

use ems_domain::{Name, fold, quoted};

use super::Severity::{Grave, Warning};
use super::{Existing, Finding, place_of};
use crate::{
    Audience, Builtin, Caller, DefaultAccess, Endpoint, Policy, Reason, Rule, RuleKey, stranger_in,
};

const MOST_NAMED: usize = 5;

pub(super) fn findings(policy: &Policy, existing: &Existing) -> Vec<Finding> {
    let mut findings: Vec<_> = powers()
        .iter()
        .filter_map(|power| open_administration(policy, power))
        .collect();
    findings.extend(open_signup(policy));
    findings.extend(editable_groups(policy, existing));
    findings.extend(closed_login(policy));
    findings.extend(Builtin::all().filter_map(|builtin| inherited_write(policy, builtin)));
    findings.extend(open_by_default(policy));
    findings
}

/// The endpoints and guards that give control over users or groups.
fn powers() -> Vec<Endpoint> {
    let administration = Builtin::all()
        .filter(|builtin| builtin.is_administration())
        .map(Endpoint::of_builtin);
    administration
        .chain([RuleKey::SET_PASSWORD, RuleKey::CONSOLE].map(Endpoint::guard))
        .collect()
}

fn deed(endpoint: &Endpoint) -> &'static str {
    match endpoint.builtin {
        Some(Builtin::AddUser | Builtin::SignupUser) => "create users",
        Some(Builtin::UpdateUser) => "edit every user's fields",
        Some(Builtin::DeleteUser) => "delete any user",
        Some(Builtin::AddGroup) => "create groups",
        Some(Builtin::UpdateGroup) => "change the members of any group",
        Some(Builtin::DeleteGroup) => "delete any group",
        _ => "set any user's password",
    }
}

fn restrict(key: &RuleKey) -> String {
    format!(
        "give {key} a rule of its own that names who needs it, such as {{\"groups\":[\"admin\"]}}"
    )
}

fn admits(policy: &Policy, endpoint: &Endpoint, audience: &Audience) -> bool {
    policy.redirect_of(&endpoint.key).is_none()
        && policy.decide_for(endpoint, audience.caller()).is_allowed()
}

fn reason<'p>(policy: &'p Policy, endpoint: &Endpoint) -> Reason<'p> {
    policy.decide_for(endpoint, Caller::ANONYMOUS).reason()
}

/// A user as they are just after signing up.
fn newcomer(policy: &Policy) -> Audience {
    Audience::user(stranger_in(
        policy
            .settings()
            .access
            .new_user_groups
            .iter()
            .map(|name| Name::stored(name))
            .collect(),
    ))
}

/// The widest crowd that the endpoint admits, if it admits one.
fn crowd(policy: &Policy, endpoint: &Endpoint) -> Option<&'static str> {
    let crowds = [
        (Audience::anonymous(), "anonymous callers"),
        (newcomer(policy), "every user"),
        (Audience::any_member(), "a member of any group"),
    ];
    crowds
        .into_iter()
        .find(|(audience, _)| admits(policy, endpoint, audience))
        .map(|(_, words)| words)
}

fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names: Vec<_> = names.into_iter().map(quoted).collect();
    if names.len() > MOST_NAMED {
        let more = names.split_off(MOST_NAMED).len();
        names.push(format!("{more} more"));
    }
    names.join(", ")
}

fn whom(rule: &Rule) -> String {
    let users = rule.users.iter().map(String::as_str);
    match rule {
        Rule { public: true, .. } => "anyone".to_owned(),
        _ if rule.users.iter().any(|entry| entry == Rule::ANY) => "every user".to_owned(),
        _ if rule.groups.iter().any(|entry| entry == Rule::ANY) => {
            "a member of any group".to_owned()
        }
        _ if rule.groups.is_empty() => listed(users),
        _ if rule.users.is_empty() => format!("every member of {}", listed(rule.named_groups())),
        _ => format!(
            "{} and every member of {}",
            listed(users),
            listed(rule.named_groups())
        ),
    }
}

fn open_administration(policy: &Policy, endpoint: &Endpoint) -> Option<Finding> {
    let (crowd, key) = (crowd(policy, endpoint)?, &endpoint.key);
    Some(Finding {
        severity: Grave,
        code: "open-administration",
        key: key.to_string(),
        place: place_of(reason(policy, endpoint)),
        message: match key.is_console() {
            true => format!("{key} gives {crowd} full control"),
            false => format!("{key} lets {crowd} {}", deed(endpoint)),
        },
        fix: restrict(key),
    })
}

fn open_signup(policy: &Policy) -> Vec<Finding> {
    if !admits(
        policy,
        &Endpoint::of_builtin(Builtin::SignupUser),
        &Audience::anonymous(),
    ) {
        return Vec::new();
    }
    let newcomer = newcomer(policy);
    let admits_newcomers = |key: &RuleKey| {
        policy
            .cover(key)
            .is_some_and(|rule| rule.admits(newcomer.caller().user) && !rule.admits(None))
    };
    let rules = policy
        .rules()
        .into_iter()
        .filter(|placed| admits_newcomers(&placed.key));
    rules
        .map(|placed| Finding {
            severity: Grave,
            code: "open-signup",
            key: placed.key.to_string(),
            place: placed.origin.to_string(),
            message: format!(
                "signup is open to anyone, and {}={} admits every new user, so it is as good as public",
                placed.key, placed.rule
            ),
            fix: format!(
                "close Users.SignupUser, or have {} name a group that new users are not in",
                placed.key
            ),
        })
        .collect()
}

/// Whoever can edit a group, or create one that is missing, can hand out all that rules give to it.
fn editable_groups(policy: &Policy, existing: &Existing) -> Vec<Finding> {
    let rules = policy.rules();
    let mut trusted: Vec<_> = rules
        .iter()
        .flat_map(|placed| placed.rule.named_groups())
        .collect();
    trusted.sort_by_cached_key(|name| fold(name));
    trusted.dedup_by(|one, other| fold(one) == fold(other));
    let mut missing: Vec<_> = trusted
        .iter()
        .copied()
        .filter(|name| !existing.groups.contains(&*fold(name)))
        .collect();
    if rules
        .iter()
        .any(|placed| placed.rule.groups.iter().any(|entry| entry == Rule::ANY))
    {
        missing.push(Rule::ANY);
        trusted.push(Rule::ANY);
    }
    let finding = |(builtin, verb, targets): (Builtin, &str, Vec<&str>)| {
        let endpoint = Endpoint::of_builtin(builtin);
        let (who, targets) = match crowd(policy, &endpoint) {
            Some(crowd) => (crowd.to_owned(), targets),
            None => climbing_group(policy, &endpoint, targets)?,
        };
        (!targets.is_empty()).then(|| Finding {
            severity: Grave,
            code: "editable-trusted-group",
            key: endpoint.key.to_string(),
            place: place_of(reason(policy, &endpoint)),
            message: format!(
                "{} lets {who} {verb} a group that rules trust ({}), and so gain its access",
                endpoint.key,
                listed(targets)
            ),
            fix: restrict(&endpoint.key),
        })
    };
    [
        (Builtin::UpdateGroup, "join", trusted),
        (Builtin::AddGroup, "create", missing),
    ]
    .into_iter()
    .filter_map(finding)
    .collect()
}

/// A group that `endpoint` admits, and those of `targets` that have a power over users which it lacks.
fn climbing_group<'a>(
    policy: &Policy,
    endpoint: &Endpoint,
    targets: Vec<&'a str>,
) -> Option<(String, Vec<&'a str>)> {
    let member_of = |name: &str| Audience::group(&Name::stored(name));
    let decisive = [RuleKey::SET_PASSWORD, RuleKey::CONSOLE].map(Endpoint::guard);
    let powers_of = |name: &str| {
        decisive
            .each_ref()
            .map(|power| admits(policy, power, &member_of(name)))
    };

    // Groups with the same powers have the same ones above them, so one of each kind is enough.
    let mut kinds = HashSet::new();
    let editors = reason(policy, endpoint).rule()?.rule.named_groups();
    editors
        .filter(|editor| kinds.insert(powers_of(editor)))
        .find_map(|editor| {
            let own = powers_of(editor);
            let is_higher = |target: &&str| {
                powers_of(target)
                    .iter()
                    .zip(own)
                    .any(|(theirs, ours)| *theirs && !ours)
            };
            let higher: Vec<_> = targets.iter().copied().filter(is_higher).collect();
            (!higher.is_empty()).then(|| (format!("every member of {}", quoted(editor)), higher))
        })
}

fn closed_login(policy: &Policy) -> Option<Finding> {
    let login = Endpoint::of_builtin(Builtin::LoginUser);
    let decision = policy.decide_after_redirect(&login, Caller::ANONYMOUS);
    let key = &policy.deciding_endpoint(&login).key;
    let (place, cause, fix) = match policy
        .redirect_of(&login.key)
        .filter(|to| !policy.routes_to(to))
    {
        None if decision.is_allowed() => return None,
        None => (
            place_of(decision.reason()),
            decision.explain(key).to_string(),
            format!("add the rule {key}={{\"public\":true}}"),
        ),
        Some(undeclared) => (
            "redirects".to_owned(),
            format!("it is redirected to {undeclared}, which is not declared"),
            "correct the redirect, declare the resource, or set an upstream".to_owned(),
        ),
    };
    Some(Finding {
        severity: Grave,
        code: "login-closed",
        key: login.key.to_string(),
        place,
        message: format!("login is closed: {cause}"),
        fix,
    })
}

fn inherited_write(policy: &Policy, builtin: Builtin) -> Option<Finding> {
    let endpoint = Endpoint::of_builtin(builtin);
    let writes = (builtin.is_administration() || builtin == Builtin::SignupUser)
        && policy.redirect_of(&endpoint.key).is_none();
    let placed = reason(policy, &endpoint)
        .rule()
        .filter(|placed| writes && placed.key != endpoint.key && placed.rule != Rule::default())?;
    Some(Finding {
        severity: Warning,
        code: "inherited-write",
        key: endpoint.key.to_string(),
        place: placed.origin.to_string(),
        message: format!(
            "{} only inherits the rule {}, so {} may {}",
            endpoint.key,
            placed.key,
            whom(&placed.rule),
            deed(&endpoint)
        ),
        fix: restrict(&endpoint.key),
    })
}

fn open_by_default(policy: &Policy) -> Vec<Finding> {
    let finding = |severity, key: &str, what: String, fix: String| Finding {
        severity,
        code: "open-by-default",
        key: key.to_owned(),
        place: "access.default".to_owned(),
        message: format!(
            "{what} open to anonymous callers, only because no rule says otherwise and the default is \"public\""
        ),
        fix,
    };
    let (settings, mut findings) = (policy.settings(), Vec::new());
    for resource in policy
        .resources()
        .into_iter()
        .filter(|resource| policy.serves(resource))
    {
        let all = policy.endpoints_of(&resource);
        let is_open = |endpoint: &&Endpoint| {
            reason(policy, endpoint) == Reason::Default(DefaultAccess::Public)
                && policy.redirect_of(&endpoint.key).is_none()
        };
        let what = match all
            .iter()
            .filter(is_open)
            .map(|endpoint| endpoint.key.as_str())
            .collect::<Vec<_>>()[..]
        {
            [] => continue,
            ref open if open.len() == all.len() => format!("{resource} is"),
            [only] => format!("{only} is"),
            ref open => format!("{} are", open.join(", ")),
        };
        let severity = if all[0].builtin.is_some() {
            Grave
        } else {
            Warning
        };
        let fix = format!(
            "give {resource} a rule; if it is meant to be open, say so with {{\"public\":true}}"
        );
        findings.push(finding(severity, &resource, what, fix));
    }
    if settings.access.default == DefaultAccess::Public
        && (settings.catch_all || settings.forward_auth)
    {
        let what = "every other resource of the service behind this server is".to_owned();
        findings.push(finding(
            Grave,
            "*",
            what,
            "set access.default = \"closed\"".to_owned(),
        ));
    }
    findings
}
