//! Findings about login and signup.

use super::crowds::{admits, new_user};
use super::wording::place_of;
use super::{Finding, Severity};
use crate::{Audience, Builtin, Caller, Endpoint, PlacedRule, Policy};

/// Rules that ask for a session, which anyone can get by signing up.
pub(super) fn open_signup(policy: &Policy) -> Vec<Finding> {
    let signup = Endpoint::of_builtin(Builtin::SignupUser);
    if !admits(policy, &signup, &Audience::anonymous()) {
        return Vec::new();
    }

    let new_user = new_user(policy);
    let mut findings = Vec::new();
    for placed in policy.rules() {
        let Some(rule) = policy.cover(&placed.key) else {
            continue;
        };

        let site = policy.site_named(placed.key.resource());
        if site.is_some_and(|site| site.declared().refuses_signups) {
            continue;
        }

        let is_public = rule.admits(None);
        if !is_public && rule.admits(new_user.caller().user) {
            findings.push(as_good_as_public(placed));
        }
    }
    findings
}

fn as_good_as_public(placed: &PlacedRule) -> Finding {
    let PlacedRule { key, rule, origin } = placed;

    Finding {
        severity: Severity::Grave,
        code: "open-signup",
        key: key.to_string(),
        place: origin.to_string(),
        message: format!(
            "signup is open to anyone, and {key}={rule} admits every new user, so it is as good as \
             public"
        ),
        fix: format!(
            "close Users.SignupUser, or have {key} name a group that new users are not in"
        ),
    }
}

pub(super) fn closed_login(policy: &Policy) -> Option<Finding> {
    let login = Endpoint::of_builtin(Builtin::LoginUser);
    let finding = |place: String, cause: String, fix: String| Finding {
        severity: Severity::Grave,
        code: "login-closed",
        key: login.key.to_string(),
        place,
        message: format!("login is closed: {cause}"),
        fix,
    };

    if let Some(destination) = policy.redirect_of(&login.key)
        && !policy.routes_to(destination)
    {
        let place = "redirects".to_owned();
        let cause = format!("it is redirected to {destination}, which is not declared");
        let fix = "correct the redirect, declare the resource, or set an upstream".to_owned();
        return Some(finding(place, cause, fix));
    }

    let deciding = policy.deciding_endpoint(&login);
    let decision = policy.decide_for(&deciding, Caller::ANONYMOUS);
    if decision.is_allowed() {
        return None;
    }

    let place = place_of(decision.reason());
    let cause = decision.explain(&deciding.key);
    let fix = format!("add the rule {}={{\"public\":true}}", deciding.key);
    Some(finding(place, cause, fix))
}
