//! A rule in the form that decides requests: sets of ids and of folded names.

use ems_domain::{Identity, UserId, fold};
use foldhash::HashSet;

use crate::PlacedRule;

#[derive(Debug)]
pub(crate) struct CompiledRule {
    pub(crate) placed: PlacedRule,
    public: bool,
    any_user: bool,
    any_group: bool,
    user_ids: HashSet<UserId>,
    pub(crate) user_names: HashSet<Box<str>>,
    pub(crate) groups: HashSet<Box<str>>,
}

impl CompiledRule {
    pub(crate) fn new(placed: PlacedRule) -> Self {
        let rule = &placed.rule;

        // The editors refuse `public` and `*` on `_Console`, but hand-written SQL can store them.
        let may_admit_unnamed = !placed.key.is_console();

        Self {
            public: may_admit_unnamed && rule.public,
            any_user: may_admit_unnamed && rule.lists_any_user(),
            any_group: may_admit_unnamed && rule.lists_any_group(),
            user_ids: rule.user_ids().collect(),
            user_names: rule.user_names().map(|name| fold(name).into()).collect(),
            groups: rule.named_groups().map(|name| fold(name).into()).collect(),
            placed,
        }
    }

    pub(crate) fn admits(&self, user: Option<&Identity>) -> bool {
        if self.public {
            return true;
        }
        let Some(user) = user else {
            return false;
        };

        self.any_user
            || self.admits_a_group_of(user)
            || self.user_ids.contains(&user.id)
            || self.user_names.contains(user.name.key())
    }

    /// `*` admits the members of any group, so not a user who is in none.
    fn admits_a_group_of(&self, user: &Identity) -> bool {
        user.groups
            .iter()
            .any(|group| self.any_group || self.groups.contains(group.key()))
    }
}
