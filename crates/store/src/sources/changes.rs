//! What must change for a user to agree with their account. It needs no database.

use ems_domain::{Account, Membership, Name};
use ems_policy::DeclaredSource;

use crate::db::ties::{Tie, TieState};

/// The name is no part of it, since a new one can be refused while all else applies.
#[derive(Debug)]
pub(super) struct Changes {
    /// Set if the user is disabled or enabled.
    pub(super) disabled: Option<bool>,
    pub(super) has_new_password: bool,
    pub(super) joining: Vec<Name>,
    pub(super) leaving: Vec<Name>,
    pub(super) state: TieState,
}

impl Changes {
    /// `None` if they agree.
    pub(super) fn between(
        source: &DeclaredSource,
        tie: &Tie,
        memberships: &[Membership],
        account: &Account,
    ) -> Option<Self> {
        let is_refused = account.refusal.is_some();
        let groups = if is_refused { &[][..] } else { &account.groups };

        let is_disabled_by_operator = tie.is_disabled_by_operator();
        let is_disabled = is_refused || is_disabled_by_operator;

        // A stamp that is no longer shown is no new password.
        let old_stamp = &tie.state.password_stamp;
        let password_stamp = account.password_stamp.clone().or(old_stamp.clone());

        let changes = Self {
            disabled: (is_disabled != tie.is_disabled).then_some(is_disabled),
            has_new_password: password_stamp != *old_stamp,
            joining: joining(memberships, groups),
            leaving: leaving(source, tie, memberships, groups),
            state: TieState {
                given_groups: sorted_keys(groups),
                password_stamp,
                disabled_by_source: is_refused && !is_disabled_by_operator,
                tokens_suspended: is_refused || !tie.can_be_rechecked(),
            },
        };

        let has_same_groups = changes.joining.is_empty() && changes.leaving.is_empty();
        let is_same = has_same_groups && changes.disabled.is_none() && changes.state == tie.state;
        (!is_same).then_some(changes)
    }
}

/// A membership that would expire counts as missing.
fn joining(memberships: &[Membership], wanted: &[Name]) -> Vec<Name> {
    let is_member = |group: &Name| {
        let mut permanent = memberships.iter().filter(|one| one.until.is_none());
        permanent.any(|one| one.group.key() == group.key())
    };

    let missing = wanted.iter().filter(|group| !is_member(group));
    missing.cloned().collect()
}

fn leaving(
    source: &DeclaredSource,
    tie: &Tie,
    memberships: &[Membership],
    wanted: &[Name],
) -> Vec<Name> {
    let was_given = |group: &Name| tie.state.given_groups.iter().any(|key| key == group.key());
    let is_wanted = |group: &Name| wanted.iter().any(|other| other.key() == group.key());

    let groups = memberships.iter().map(|one| &one.group);
    let followed = groups.filter(|group| source.maps(group) || was_given(group));
    followed
        .filter(|group| !is_wanted(group))
        .cloned()
        .collect()
}

fn sorted_keys(groups: &[Name]) -> Vec<String> {
    let mut keys: Vec<_> = groups.iter().map(|group| group.key().to_owned()).collect();
    keys.sort();
    keys.dedup();
    keys
}
