//! Notices a path that starts with the prefix of IIS or of the vendor's Docker image. An
//! emsserver.ini does not hold that prefix, so `server.root` is easy to forget.

use std::fmt;

use ems_domain::{fold, quoted};

use crate::path::Segment;
use crate::route::segments_of;
use crate::{DefaultAccess, Policy, Reason, Route};

const DLL: &str = "emsserver.dll";

/// IIS may have the DLL inside an application, as in `/shop/emsserver.dll`.
const DEEPEST_DLL: usize = 4;

/// A likely value for `server.root`. It displays as advice.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MissingRoot(String);

impl MissingRoot {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for MissingRoot {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "if your clients put that prefix before every resource, set server.root = {}",
            quoted(&self.0)
        )
    }
}

impl Policy {
    /// For a request that was admitted for `reason`: whether its resource looks like a prefix, past
    /// which it may have reached something that has a rule.
    pub fn root_missing_from(&self, route: &Route<'_>, reason: Reason<'_>) -> Option<MissingRoot> {
        let is_open_by_default = reason == Reason::Default(DefaultAccess::Public);
        let resource = route.endpoint.key.folded_resource();
        if !is_open_by_default || self.catalogue.resource(resource).is_some() {
            return None;
        }

        let segments = segments_of(&route.path).ok()?;
        let next = segments.get(1)?;
        if self.is_known_resource(next) {
            return Some(self.root_with(&segments[..1]));
        }
        self.root_up_to_dll(&segments)
    }

    /// For a path that names no resource, or that is outside the root.
    pub fn root_missing_from_unknown(&self, path: &str) -> Option<MissingRoot> {
        let segments = segments_of(path).ok()?;

        match self.split_off_root(&segments) {
            Ok((_, below_root)) => self.root_up_to_dll(below_root),
            Err(_) => self.prefix_before_root(&segments),
        }
    }

    /// An ini's `Resources=api` is the root, and its clients ask for `/radserver/api/orders`.
    fn prefix_before_root(&self, segments: &[Segment<'_>]) -> Option<MissingRoot> {
        (1..=DEEPEST_DLL).find_map(|length| {
            let (prefix, rest) = segments.split_at_checked(length)?;
            let (root, below_root) = self.split_off_root(rest).ok()?;

            let is_iis = prefix.last()?.is(DLL);
            let is_known = below_root
                .first()
                .is_some_and(|next| self.is_known_resource(next));

            let whole: Vec<_> = prefix
                .iter()
                .chain(root)
                .map(|segment| &*segment.text)
                .collect();
            (is_iis || is_known).then(|| MissingRoot(whole.join("/")))
        })
    }

    fn is_known_resource(&self, segment: &Segment<'_>) -> bool {
        segment.is("users") || self.names_resource(&fold(&segment.text))
    }

    fn root_up_to_dll(&self, segments: &[Segment<'_>]) -> Option<MissingRoot> {
        let mut first = segments.iter().take(DEEPEST_DLL);
        let dll = first.position(|segment| segment.is(DLL))?;
        Some(self.root_with(&segments[..=dll]))
    }

    fn root_with(&self, prefix: &[Segment<'_>]) -> MissingRoot {
        let root = self.settings().root.split_terminator('/');
        let prefix = prefix.iter().map(|segment| &*segment.text);

        let segments: Vec<_> = root.chain(prefix).collect();
        MissingRoot(segments.join("/"))
    }
}
