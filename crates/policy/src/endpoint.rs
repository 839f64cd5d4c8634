//! One endpoint: its rule key, and the requests that belong to it.

use std::sync::Arc;

use crate::path::Segment;
use crate::{Builtin, Pattern, RuleKey};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub key: RuleKey,
    pub builtin: Option<Builtin>,
    /// Below the resource. The keys that only guard, `Users.SetPassword` and `_Console`, have
    /// none.
    pub pattern: Option<Arc<Pattern>>,
}

impl Endpoint {
    pub fn console() -> Self {
        Self::guard(RuleKey::CONSOLE)
    }

    pub(crate) fn guard(key: &str) -> Self {
        Self {
            key: RuleKey::stored(key),
            builtin: None,
            pattern: None,
        }
    }

    pub(crate) fn custom(resource: &str, name: &str, pattern: Arc<Pattern>) -> Self {
        Self {
            key: RuleKey::joined(resource, name),
            builtin: None,
            pattern: Some(pattern),
        }
    }

    pub(crate) fn of_builtin(builtin: Builtin) -> Self {
        let pattern = Some(Arc::new(Pattern::trusted(builtin.request())));
        Self {
            key: RuleKey::stored(builtin.key()),
            builtin: Some(builtin),
            pattern,
        }
    }

    /// Whether this is a key that only guards, and that no request is routed to.
    pub(crate) fn is_guard(&self) -> bool {
        self.pattern.is_none()
    }

    pub(crate) fn has_parameter(&self) -> bool {
        self.pattern.as_deref().is_some_and(Pattern::has_parameter)
    }

    pub(crate) fn matches(&self, method: &str, segments: &[Segment<'_>]) -> bool {
        self.pattern
            .as_ref()
            .is_some_and(|pattern| pattern.matches(method, segments))
    }

    pub(crate) fn fixes_segment(&self, position: usize, length: usize) -> bool {
        self.pattern
            .as_ref()
            .is_some_and(|pattern| pattern.fixes_segment(position, length))
    }

    /// The method and path of its requests, below the root: `GET /users/{id}`.
    pub fn request(&self) -> Option<(&str, String)> {
        let pattern = self.pattern.as_ref()?;
        let path = format!("/{}/{}", self.key.resource().to_lowercase(), pattern.path());
        Some((pattern.method(), path.trim_end_matches('/').to_owned()))
    }
}
