//! One endpoint: its rule key, and the requests that belong to it.

use std::sync::Arc;

use crate::path::Segment;
use crate::{Builtin, DeclaredSite, Pattern, RuleKey, Side};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub key: RuleKey,
    pub builtin: Option<Builtin>,
    /// Below the resource. The keys that only guard, `Users.SetPassword` and `_Console`, have
    /// none.
    pub pattern: Option<Arc<Pattern>>,
    pub(crate) on_site: Option<Arc<OnSite>>,
}

/// A site's declared endpoint exists once for each side, since the side says which rule it falls
/// to.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct OnSite {
    pub(crate) site: Arc<DeclaredSite>,
    pub(crate) side: Side,
    /// The site's `Read` or `Write`, unless this is one of them.
    pub(crate) falls_to: Option<RuleKey>,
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
            on_site: None,
        }
    }

    pub(crate) fn custom(resource: &str, name: &str, pattern: Arc<Pattern>) -> Self {
        Self {
            key: RuleKey::joined(resource, name),
            builtin: None,
            pattern: Some(pattern),
            on_site: None,
        }
    }

    pub(crate) fn of_site(
        site: &Arc<DeclaredSite>,
        name: &str,
        pattern: Arc<Pattern>,
        side: Side,
    ) -> Self {
        let is_usual = Side::BOTH
            .iter()
            .any(|usual| usual.name().eq_ignore_ascii_case(name));
        let on_site = OnSite {
            site: site.clone(),
            side,
            falls_to: (!is_usual).then(|| RuleKey::joined(&site.name, side.name())),
        };

        Self {
            on_site: Some(Arc::new(on_site)),
            ..Self::custom(&site.name, name, pattern)
        }
    }

    pub(crate) fn of_builtin(builtin: Builtin) -> Self {
        let pattern = Some(Arc::new(Pattern::trusted(builtin.request())));
        Self {
            key: RuleKey::stored(builtin.key()),
            builtin: Some(builtin),
            pattern,
            on_site: None,
        }
    }

    pub fn site(&self) -> Option<&DeclaredSite> {
        Some(&self.on_site.as_ref()?.site)
    }

    pub fn side(&self) -> Option<Side> {
        Some(self.on_site.as_ref()?.side)
    }

    /// The endpoint whose rule decides, if this one has none. After that comes the resource.
    pub(crate) fn falls_to(&self) -> Option<&RuleKey> {
        self.on_site.as_ref()?.falls_to.as_ref()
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

    /// The method and path of its requests, below the root: `GET /users/{id}`. A site has a whole
    /// URL in place of the path.
    pub fn request(&self) -> Option<(&str, String)> {
        let pattern = self.pattern.as_ref()?;

        if let Some(OnSite { site, side, .. }) = self.on_site.as_deref() {
            let method = if pattern.has_any_method() {
                side.usual_method()
            } else {
                pattern.method()
            };
            return Some((method, format!("{}/{}", site.url, pattern.path())));
        }

        let path = format!("/{}/{}", self.key.resource().to_lowercase(), pattern.path());
        Some((pattern.method(), path.trim_end_matches('/').to_owned()))
    }
}
