//! The questions about who gets in that several checks ask.

use ems_domain::Name;

use crate::{Audience, Caller, Endpoint, Policy, Reason, Rule, stranger_in, stranger_named};

/// A redirected endpoint admits nobody, since its requests go to another resource.
pub(super) fn admits(policy: &Policy, endpoint: &Endpoint, audience: &Audience) -> bool {
    if is_redirected(policy, endpoint) {
        return false;
    }

    policy.decide_for(endpoint, audience.caller()).is_allowed()
}

pub(super) fn is_redirected(policy: &Policy, endpoint: &Endpoint) -> bool {
    policy.redirect_of(&endpoint.key).is_some()
}

/// The rule or default that decides the endpoint for a caller without a session.
pub(super) fn decided_by<'p>(policy: &'p Policy, endpoint: &Endpoint) -> Reason<'p> {
    policy.decide_for(endpoint, Caller::ANONYMOUS).reason()
}

/// A user as they are just after signing up.
pub(super) fn new_user(policy: &Policy) -> Audience {
    let names = &policy.settings().access.new_user_groups;
    let groups = names.iter().map(|name| Name::stored(name)).collect();
    Audience::user(stranger_in(groups))
}

/// The widest crowd that the endpoint admits, in words, if it admits one.
pub(super) fn widest_crowd(policy: &Policy, endpoint: &Endpoint) -> Option<&'static str> {
    if admits(policy, endpoint, &Audience::anonymous()) {
        Some("anonymous callers")
    } else if admits(policy, endpoint, &new_user(policy)) {
        Some("every user")
    } else if admits(policy, endpoint, &Audience::any_member()) {
        Some("a member of any group")
    } else {
        None
    }
}

/// Whether `other` admits somebody whom `guarded` does not.
pub(super) fn admits_more(policy: &Policy, other: &Endpoint, guarded: &Endpoint) -> bool {
    let mut audiences = vec![
        Audience::anonymous(),
        Audience::any_user(),
        Audience::any_member(),
    ];

    if let Some(cover) = policy.cover_of(other) {
        let rule = &cover.placed.rule;
        let groups = rule.named_groups().map(Name::stored);
        audiences.extend(groups.map(|group| Audience::group(&group)));

        let users = rule.users.iter().filter(|entry| *entry != Rule::ANY);
        audiences.extend(users.map(|entry| Audience::user(stranger_named(entry))));
    }

    audiences
        .iter()
        .any(|audience| admits(policy, other, audience) && !admits(policy, guarded, audience))
}
