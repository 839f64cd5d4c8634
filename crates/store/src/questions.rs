//! Operators' questions that need both the policy and the stored records.

use ems_domain::{User, UserId, quoted};
use ems_policy::{Caller, Policy, Route, Subject, Verdict};

use crate::{Directory, Result};

impl Directory {
    /// Would this request get in, if its keys pass? With a `user`, it carries a session of theirs.
    pub async fn check(
        &self,
        policy: &Policy,
        method: &str,
        target: &str,
        user: Option<&User>,
        master: bool,
    ) -> Result<Verdict> {
        let route = match policy.route_typed(method, target) {
            Ok(route) => route,
            Err(verdict) => return Ok(*verdict),
        };
        if self.store.find_tenant(&self.tenant.to_string()).await?.disabled {
            return Ok(*Verdict::before_rules(Some(401), "the tenant is disabled"));
        }
        let identity = match user {
            Some(user) if !user.disabled => Some(self.identity(user).await?),
            Some(user) if !route.ignores_dead_token() => {
                let reason =
                    format!("the user {} is disabled, and so has no session", quoted(user.name.as_str()));
                return Ok(Verdict {
                    endpoint: Some(route.endpoint.key.clone()),
                    ..*Verdict::before_rules(Some(401), reason)
                });
            }
            _ => None,
        };
        let caller = Caller { master, user: identity.as_ref() };
        Ok(policy.verdict(&route, caller, self.creator_of(policy, &route, caller).await?))
    }

    /// Who created the user or group in the route's path, if the decision depends on that.
    pub async fn creator_of(
        &self,
        policy: &Policy,
        route: &Route<'_>,
        caller: Caller<'_>,
    ) -> Result<Option<UserId>> {
        let user = match (&route.subject, caller.user) {
            _ if !policy.depends_on_creator(route, caller) => return Ok(None),
            (Subject::Group(name), _) => {
                return Ok(self.group(name).await?.map(|group| group.meta.creator));
            }
            (Subject::User(id), _) => *id,
            (Subject::Me, Some(user)) => user.id,
            _ => return Ok(None),
        };
        Ok(self.find_user_by_id(user).await?.map(|user| user.meta.creator))
    }
}
