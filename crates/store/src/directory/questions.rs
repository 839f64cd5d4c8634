//! Operators' questions that need both the policy and the stored records.

use std::collections::HashSet;

use chrono::Utc;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{ApiToken, Identity, Name, User, UserId, fold};
use ems_policy::{Caller, Policy, Question, Route, Rule, Subject, TokenScope, Verdict};
use uuid::Uuid;

use crate::db::memberships::{group_names, memberships_by_user};
use crate::db::schema::users;
use crate::{Directory, Result};

/// Whose request an operator asks about. The default is a caller without a session.
#[derive(Clone, Copy, Default)]
pub struct Asker<'a> {
    pub master: bool,
    /// The request carries a session of theirs, or else `token`.
    pub user: Option<&'a User>,
    pub token: Option<&'a ApiToken>,
}

impl<'a> Asker<'a> {
    pub fn user(user: Option<&'a User>) -> Self {
        Self {
            user,
            ..Self::default()
        }
    }
}

impl Directory {
    /// Would this request get in, if its keys pass?
    pub async fn check(
        &self,
        policy: &Policy,
        method: &str,
        target: &str,
        asker: Asker<'_>,
    ) -> Result<Verdict> {
        let question = policy.question(method, target);

        let mut verdict = self.answer(policy, &question, asker).await?;
        verdict.notes.extend(policy.note_on_host(target));
        Ok(verdict)
    }

    async fn answer(
        &self,
        policy: &Policy,
        question: &Question<'_>,
        asker: Asker<'_>,
    ) -> Result<Verdict> {
        let Asker {
            master,
            user,
            token,
        } = asker;

        let mut tenant = self.tenant;
        if question.is_for_site() {
            tenant = policy.settings().tenants.default_id;

            if user.is_some() && tenant != self.tenant {
                let reason = "sites serve only the default tenant";
                return Ok(Verdict::refused_before_rules(401, reason));
            }
        }

        if question.needs_tenant() {
            let tenant = self.store.find_tenant(&tenant.to_string()).await?;
            if tenant.disabled {
                return Ok(Verdict::refused_before_rules(401, "the tenant is disabled"));
            }
        }

        // Only an endpoint looks at the session.
        let Question::Endpoint(route) = question else {
            let caller = Caller {
                master,
                ..Caller::ANONYMOUS
            };
            return Ok(policy.verdict(question, caller, None));
        };

        if token.is_some_and(|token| token.has_expired(Utc::now())) {
            return Ok(refuse_credential(route, "the API token has expired"));
        }

        if let Some(token) = token
            && let Some(tie) = self.tie_of(token.user).await?
            && tie.state.tokens_suspended
        {
            let source = tie.source;
            let reason =
                format!("the API token is suspended until {source} vouches for its user again");
            return Ok(refuse_credential(route, &reason));
        }

        let identity = match user {
            None => None,
            Some(user) if !user.disabled => Some(self.identity(user).await?),
            // A disabled user's token is dead. A route that ignores it sees an anonymous caller.
            Some(_) if token.is_none() && route.ignores_dead_token() => None,
            Some(user) => {
                let name = user.name.quoted();
                let reason = format!("the user {name} is disabled, and so has no session or token");
                return Ok(refuse_credential(route, &reason));
            }
        };

        let has_session = token.is_none() && !route.ignores_dead_token();
        if has_session
            && let Some(user) = &identity
            && self.must_enrol(policy, user).await?
        {
            let reason = format!(
                "the user {} has no second factor and must have one \
                 (second_factor.required_for), and so has no session that works",
                user.name.quoted()
            );
            return Ok(refuse_credential(route, &reason));
        }

        let scope = token.map(|token| TokenScope::stored(&token.only));
        let caller = Caller {
            master,
            user: identity.as_ref(),
            token: scope.as_ref(),
        };

        let creator = self.creator_of(policy, route, caller).await?;
        Ok(policy.verdict(question, caller, creator))
    }

    async fn must_enrol(&self, policy: &Policy, user: &Identity) -> Result<bool> {
        let is_required = policy.settings().second_factor.is_required_of(&user.groups);
        Ok(is_required && self.second_factor(user.id).await?.is_none())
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
        let rows: Vec<(Uuid, String, Uuid)> = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()).and(is_listed))
            .select((users::id, users::name, users::creator))
            .load(tx.conn())
            .await?;

        let found_ids = rows.iter().map(|(id, ..)| *id).collect();
        let mut memberships = memberships_by_user(&mut tx, found_ids).await?;

        let identities = rows.into_iter().map(|(id, name, creator)| Identity {
            id: id.into(),
            name: Name::stored(&name),
            groups: group_names(memberships.remove(&id.into())),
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
        if !policy.depends_on_creator(route, caller) {
            return Ok(None);
        }

        match (&route.subject, caller.user) {
            (Subject::Group(name), _) => self.creator_of_group(name).await,
            (Subject::User(id), _) => self.creator_of_user(*id).await,
            (Subject::Me, Some(user)) => self.creator_of_user(user.id).await,
            _ => Ok(None),
        }
    }

    async fn creator_of_group(&self, name: &Name) -> Result<Option<UserId>> {
        let group = self.group(name).await?;
        Ok(group.map(|group| group.meta.creator))
    }

    async fn creator_of_user(&self, id: UserId) -> Result<Option<UserId>> {
        let user = self.find_user_by_id(id).await?;
        Ok(user.map(|user| user.meta.creator))
    }
}

fn refuse_credential(route: &Route<'_>, reason: &str) -> Verdict {
    Verdict {
        endpoint: Some(route.endpoint.key.clone()),
        ..Verdict::refused_before_rules(401, reason)
    }
}
