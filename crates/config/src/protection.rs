//! What a half-written file would lack, and the server be more open without.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ems_policy::{DefaultAccess, RuleKey, SecretSet};
use secrecy::{ExposeSecret, SecretString};

use crate::{Loaded, Place, table};

/// A thing that a layer can set.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Setting(&'static str),
    /// By the folded name of its resource.
    OfResource(String, &'static str),
    /// By its folded key.
    Redirect(String),
    Rule(RuleKey),
}

/// The layers that set each topic, in their order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Written(BTreeMap<Topic, Vec<Arc<str>>>);

impl Written {
    pub(crate) fn note(&mut self, topic: Topic, place: &Place) {
        self.0.entry(topic).or_default().push(place.source().into());
    }

    /// Each topic whose deciding layer says nothing of it any more, with that layer.
    fn gone_from<'a>(&'a self, new: &'a Self) -> impl Iterator<Item = (&'a Topic, &'a str)> {
        self.0.iter().filter_map(|(topic, layers)| {
            let deciding = layers.last()?;
            let is_still_there = new
                .0
                .get(topic)
                .is_some_and(|layers| layers.contains(deciding));
            (!is_still_there).then_some((topic, &**deciding))
        })
    }

    /// Whether a layer that said nothing of the topic decides it in `new`. That is an edit, where an earlier layer's
    /// value that comes to light is not.
    fn is_newly_written_in(&self, new: &Self, topic: &Topic) -> bool {
        let layers = self.0.get(topic).map_or(&[][..], Vec::as_slice);
        let deciding = new.0.get(topic).and_then(|layers| layers.last());

        deciding.is_some_and(|deciding| !layers.contains(deciding))
    }
}

impl Loaded {
    /// A setting that has disappeared in `new`, if that leaves the server less protected. To change a value is
    /// somebody's decision, but a missing one may just not have been written yet.
    pub fn protection_lost_in(&self, new: &Self) -> Option<String> {
        let policy = &new.settings.policy;
        let declared: BTreeSet<_> = policy
            .resources
            .iter()
            .map(|resource| ems_domain::fold(&resource.name))
            .collect();
        let is_served =
            |name: &str| policy.catch_all || policy.forward_auth || declared.contains(name);

        self.written
            .gone_from(&new.written)
            .find_map(|(topic, layer)| {
                let name = match topic {
                    Topic::Setting(key) => {
                        let (setting, _) = table::find(key)?;
                        (setting.is_looser)(&self.settings, &new.settings).then(|| key.to_string())
                    }
                    // Only the policy can tell what a lost rule opens.
                    Topic::Rule(_) => None,
                    _ if self.written.is_newly_written_in(&new.written, topic) => None,
                    Topic::OfResource(name, key) => {
                        is_served(name).then(|| format!("resources.{name}.{key}"))
                    }
                    Topic::Redirect(key) => Some(format!("the redirect of {key}")),
                };
                name.map(|name| format!("{name}, which {layer} had set,"))
            })
    }

    /// The rules that have disappeared in `new` from the file that decided them, and were not written elsewhere.
    pub fn rules_lost_in<'a>(&'a self, new: &'a Self) -> BTreeSet<&'a RuleKey> {
        let gone = self.written.gone_from(&new.written);

        gone.filter_map(|(topic, _)| match topic {
            Topic::Rule(key) if !self.written.is_newly_written_in(&new.written, topic) => Some(key),
            _ => None,
        })
        .collect()
    }
}

// Each setting in the table names one of the functions below. It says whether the new value protects less.

pub(crate) fn never<T>(_: &T, _: &T) -> bool {
    false
}

pub(crate) fn if_changed<T: PartialEq>(old: &T, new: &T) -> bool {
    old != new
}

pub(crate) fn if_lower<T: PartialOrd>(old: &T, new: &T) -> bool {
    new < old
}

pub(crate) fn if_higher<T: PartialOrd>(old: &T, new: &T) -> bool {
    new > old
}

/// For a limit where 0 is none.
pub(crate) fn if_more_attempts(old: &usize, new: &usize) -> bool {
    *old != 0 && (*new == 0 || new > old)
}

/// `None` is no limit.
pub(crate) fn if_wider<T: PartialOrd>(old: &Option<T>, new: &Option<T>) -> bool {
    old.is_some() && (new.is_none() || new > old)
}

pub(crate) fn if_narrower<T: PartialOrd>(old: &Option<T>, new: &Option<T>) -> bool {
    if_wider(new, old)
}

pub(crate) fn if_public(old: &DefaultAccess, new: &DefaultAccess) -> bool {
    *old == DefaultAccess::Closed && *new == DefaultAccess::Public
}

pub(crate) fn if_extended<L: AsRef<[String]>>(old: &L, new: &L) -> bool {
    new.as_ref().iter().any(|item| !old.as_ref().contains(item))
}

/// For what is off when it is unset.
pub(crate) fn if_replaced<T: PartialEq>(old: &Option<T>, new: &Option<T>) -> bool {
    new.is_some() && old != new
}

pub(crate) fn if_token_replaced(old: &SecretSet, new: &SecretSet) -> bool {
    new.is_set() && old != new
}

pub(crate) fn if_secret_changed(old: &Option<SecretString>, new: &Option<SecretString>) -> bool {
    old.as_ref().map(ExposeSecret::expose_secret) != new.as_ref().map(ExposeSecret::expose_secret)
}
