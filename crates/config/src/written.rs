//! Which layer wrote what, so that a reload can tell what has disappeared.

use std::collections::BTreeMap;
use std::sync::Arc;

use ems_policy::RuleKey;

use crate::Place;

/// A thing that a layer can set.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Setting(&'static str),
    /// By the folded name of its resource.
    OfResource(String, &'static str),
    /// By the folded name of its site.
    OfSite(String, &'static str),
    /// By its whole key, such as `ldap.corp.admit`.
    OfSource(String),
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

    pub(crate) fn settings(&self) -> impl Iterator<Item = &'static str> {
        self.0.keys().filter_map(|topic| match topic {
            Topic::Setting(key) => Some(*key),
            _ => None,
        })
    }

    /// Each topic whose deciding layer says nothing of it any more, with that layer.
    pub(crate) fn gone_from<'a>(
        &'a self,
        new: &'a Self,
    ) -> impl Iterator<Item = (&'a Topic, &'a str)> {
        self.0.iter().filter_map(|(topic, layers)| {
            let deciding = layers.last()?;
            if new.layers_of(topic).contains(deciding) {
                return None;
            }
            Some((topic, &**deciding))
        })
    }

    /// Whether a layer that said nothing of the topic decides it in `new`. That is an edit, where
    /// an earlier layer's value that comes to light is not.
    pub(crate) fn is_newly_written_in(&self, new: &Self, topic: &Topic) -> bool {
        let Some(deciding) = new.layers_of(topic).last() else {
            return false;
        };
        !self.layers_of(topic).contains(deciding)
    }

    fn layers_of(&self, topic: &Topic) -> &[Arc<str>] {
        self.0.get(topic).map(Vec::as_slice).unwrap_or_default()
    }
}
