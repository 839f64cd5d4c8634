//! Which endpoint of a site a request is for.

use std::borrow::Cow;

use super::{Route, RouteError, Subject, readings_of, require_same, segments_of};
use crate::catalogue::Resource;
use crate::site::host_name;
use crate::{DeclaredSite, Policy, Side, method, path};

/// A site of one policy, to route requests on.
#[derive(Debug, Clone, Copy)]
pub struct Site<'p> {
    resource: &'p Resource,
    declared: &'p DeclaredSite,
}

impl Policy {
    pub fn has_sites(&self) -> bool {
        !self.settings().sites.is_empty()
    }

    /// The site of a request for this `host:port`. Any other host gets the API.
    pub fn site_at(&self, authority: &str) -> Option<Site<'_>> {
        Site::of(self.catalogue.resource_at(&host_name(authority))?)
    }

    pub fn site_named(&self, name: &str) -> Option<Site<'_>> {
        Site::of(self.catalogue.resource(name)?)
    }
}

impl<'p> Site<'p> {
    fn of(resource: &'p Resource) -> Option<Self> {
        let declared = resource.site.as_deref()?;
        Some(Self { resource, declared })
    }

    pub fn declared(self) -> &'p DeclaredSite {
        self.declared
    }

    /// `path` is as it was sent, without the query.
    pub fn route(self, method: &str, path: &str) -> Result<Route<'p>, RouteError> {
        self.route_as(Side::of(method), method, path)
    }

    /// A WebSocket opens with GET, and can then do anything.
    pub fn route_websocket(self, path: &str) -> Result<Route<'p>, RouteError> {
        self.route_as(Side::Write, "GET", path)
    }

    fn route_as(self, side: Side, method: &str, path: &str) -> Result<Route<'p>, RouteError> {
        let method = method::as_judged(method);
        let segments = segments_of(path)?;
        path::refuse_hidden_dots(&segments)?;

        let Some(endpoint) = self.resource.find_on(side, method, &segments) else {
            return Err(RouteError::UnclearMethod);
        };

        // With no declared endpoints, the method alone decides.
        if self.resource.endpoints.len() > Side::BOTH.len() {
            let could_start_with_host = path::could_start_with_host(&segments);

            for reading in readings_of(&segments, endpoint)?.iter() {
                require_same(endpoint, self.resource.find_on(side, method, &reading))?;

                if could_start_with_host && let [_host, rest @ ..] = &reading[..] {
                    require_same(endpoint, self.resource.find_on(side, method, rest))?;
                }
            }
        }

        Ok(Route {
            endpoint: Cow::Borrowed(endpoint),
            subject: Subject::None,
            path: path.to_owned(),
            redirected_from: None,
        })
    }
}
