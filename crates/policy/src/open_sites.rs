//! The sites that the account page lists for a user.

use crate::{Caller, DeclaredSite, Policy};

impl Policy {
    /// The sites whose front page this caller may see, or where a rule gives them more than anyone
    /// has.
    pub fn sites_open_to(&self, caller: Caller<'_>) -> Vec<&DeclaredSite> {
        let sites = self.settings().sites.iter();
        sites.filter(|site| self.is_open_to(site, caller)).collect()
    }

    fn is_open_to(&self, site: &DeclaredSite, caller: Caller<'_>) -> bool {
        if let Some(site) = self.site_named(&site.name)
            && let Ok(front_page) = site.route("GET", "/")
            && self.decide_for(&front_page.endpoint, caller).is_allowed()
        {
            return true;
        }

        self.endpoints_of(&site.name).iter().any(|endpoint| {
            let is_public = self.decide_for(endpoint, Caller::ANONYMOUS).is_allowed();
            !is_public && self.decide_for(endpoint, caller).is_allowed()
        })
    }
}
