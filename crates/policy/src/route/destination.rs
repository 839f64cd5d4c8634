//! The second path of a MOVE or a COPY, in its `Destination` header.

use super::{Route, RouteError, Site, Target};
use crate::Policy;
use crate::path::SYSTEM_PREFIX;
use crate::site::{host_name, split_url};

impl Policy {
    /// Where a request that `source` routes would put its result. It is a request of the same
    /// method for that path, and stays within the resource or the site.
    pub fn route_destination(
        &self,
        source: &Route<'_>,
        method: &str,
        destination: &str,
    ) -> Result<Route<'_>, RouteError> {
        let routed = match self.site_named(source.endpoint.key.resource()) {
            Some(site) => on_site(site, method, destination),
            None => self.on_resource(source, method, destination),
        };

        routed.map_err(|cause| RouteError::Destination(Box::new(cause)))
    }

    fn on_resource(
        &self,
        source: &Route<'_>,
        method: &str,
        destination: &str,
    ) -> Result<Route<'_>, RouteError> {
        // The API answers under any host name.
        let path = split_url(destination).map_or(destination, |(_, path)| path);

        let resource = source.endpoint.key.folded_resource();
        match self.route(method, path)? {
            Target::Endpoint(route) if route.endpoint.key.folded_resource() == resource => {
                Ok(route)
            }
            _ => Err(RouteError::Elsewhere),
        }
    }
}

fn on_site<'p>(site: Site<'p>, method: &str, destination: &str) -> Result<Route<'p>, RouteError> {
    let path = match split_url(destination) {
        Some((authority, path)) if host_name(authority) == site.declared().host() => path,
        Some(_) => return Err(RouteError::Elsewhere),
        None => destination,
    };

    if path.starts_with(SYSTEM_PREFIX) {
        return Err(RouteError::Elsewhere);
    }

    // CouchDB takes a bare name. What it stands for cannot matter where every path is decided
    // alike.
    let is_bare_name = !path.contains(['/', '\\', ':']) && !path.is_empty();
    if is_bare_name && site.declared().endpoints.is_empty() {
        let name = path.split('?').next().unwrap_or_default();
        return site.route(method, &format!("/{name}"));
    }

    site.route(method, path)
}
