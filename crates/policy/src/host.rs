//! What a request's host name stands for.

use crate::site::host_name;
use crate::{Policy, Site};

#[derive(Debug, Clone, Copy)]
pub enum Host<'p> {
    /// Any name that is neither of the others.
    Api,
    /// That of `signin.url`. It has the API too, less whatever a service answers.
    SignIn,
    Site(Site<'p>),
}

impl Policy {
    /// Whether any host name gets something else than the API.
    pub fn tells_hosts_apart(&self) -> bool {
        self.has_sites() || self.signin_host.is_some()
    }

    /// The host of a request for this `host:port`.
    pub fn host(&self, authority: &str) -> Host<'_> {
        if let Some(site) = self.site_at(authority) {
            return Host::Site(site);
        }

        match &self.signin_host {
            Some(host) if *host == host_name(authority) => Host::SignIn,
            _ => Host::Api,
        }
    }
}
