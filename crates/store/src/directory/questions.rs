//! Operators' questions that need both the policy and the stored records.

use std::collections::HashSet;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Identity, Name, User, UserId, fold, quoted};
use ems_policy::{Caller, Policy, Route, Rule, Subject, Verdict};
use uuid::Uuid;

use crate::db::schema::users;
use crate::directory::members::groups_by_user;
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
        if self
            .store
            .find_tenant(&self.tenant.to_string())
            .await?
            .disabled
        {
            return Ok(*Verdict::before_rules(Some(401), "the tenant is disabled"));
        }
        let identity = match user {
            Some(user) if !user.disabled => Some(self.identity(user).await?),
            Some(user) if !route.ignores_dead_token() => {
                let reason = format!(
                    "the user {} is disabled, and so has no session",
                    quoted(user.name.as_str())
                );
                return Ok(Verdict {
                    endpoint: Some(route.endpoint.key.clone()),
                    ..*Verdict::before_rules(Some(401), reason)
                });
            }
            _ => None,
        };
        let caller = Caller {
            master,
            user: identity.as_ref(),
        };
        Ok(policy.verdict(
            &route,
            caller,
            self.creator_of(policy, &route, caller).await?,
        ))
    }

    /// This tenant's users whom the rules list, by name or by id, with their groups.
    pub async fn listed_users<'a>(
        &self,
        rules: impl Iterator<Item = &'a Rule>,
    ) -> Result<Vec<Identity>> {
        let mut ids = HashSet::new();
        let mut keys = HashSet::new();
        for rule in rules {
            ids.extend(rule.user_ids().map(UserId::uuid));
            keys.extend(rule.user_names().map(|name| fold(name).into_owned()));
        }

        let mut tx = self.store.begin().await?;
        let is_listed = users::id.eq_any(ids).or(users::name_key.eq_any(keys));
        let listed = users::table.filter(users::tenant_id.eq(self.tenant.uuid()).and(is_listed));
        let rows: Vec<(Uuid, String, Uuid)> = listed
            .select((users::id, users::name, users::creator))
            .load(tx.conn())
            .await?;
        let mut groups = groups_by_user(&mut tx, rows.iter().map(|(id, ..)| *id).collect()).await?;

        let identities = rows.into_iter().map(|(id, name, creator)| Identity {
            id: id.into(),
            name: Name::stored(&name),
            groups: groups.remove(&id.into()).unwrap_or_default(),
            signed_up: creator == id,
        });
        tx.finish(identities.collect()).await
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
        Ok(self
            .find_user_by_id(user)
            .await?
            .map(|user| user.meta.creator))
    }
}
