//! A request on its way through the pipeline: first a [`Call`], and then, by a decision alone, [`Admitted`].

use std::net::IpAddr;
use std::ops::{Deref, DerefMut};

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::web::Bytes;
use ems_config::RequestLog;
use ems_domain::{Fields, Group, GroupBody, Name, Record, TenantId, UserBody, UserId, quoted};
use ems_policy::{Builtin, Caller, Facts, Permit, Policy, Refusal, Route, Subject};
use ems_store::{Actor, ActorKind, Directory};

use crate::Authentication;
use crate::cache::Session;
use crate::http::error::ApiError;

use crate::cache::snapshot::Snapshot;
use crate::state::State;
use crate::telemetry::request_record::Trail;

/// Who is calling, once keys, tenant and token have passed.
#[derive(Clone)]
pub(crate) struct Visitor {
    pub(crate) master: bool,
    pub(crate) session: Option<Session>,
    pub(crate) tenant: TenantId,
    pub(crate) address: Option<IpAddr>,
}

impl Visitor {
    pub(crate) fn caller(&self) -> Caller<'_> {
        Caller {
            master: self.master,
            user: self
                .session
                .as_ref()
                .map(|session| &session.account.identity),
        }
    }

    fn describe(&self) -> String {
        match self.caller() {
            Caller { master: true, .. } => "MasterSecret".to_owned(),
            Caller {
                user: Some(user), ..
            } => format!("user {}", user.name.as_str()),
            _ => "anonymous".to_owned(),
        }
    }

    pub(crate) fn authentication(&self) -> Authentication {
        match (self.master, &self.session) {
            (true, _) => Authentication::Master,
            (false, Some(_)) => Authentication::User,
            (false, None) => Authentication::Anonymous,
        }
    }

    pub(crate) fn directory(&self, state: &State) -> Directory {
        let kind = match self.caller() {
            Caller { master: true, .. } => ActorKind::Master,
            Caller {
                user: Some(user), ..
            } => ActorKind::User(user.id, user.name.clone()),
            _ => ActorKind::Anonymous,
        };
        state.store.directory(
            self.tenant,
            Actor {
                kind,
                address: self.address,
            },
        )
    }
}

pub(crate) struct Call<'a> {
    pub(crate) state: &'a State,
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) request: &'a HttpRequest,
    pub(crate) route: Route<'a>,
    pub(crate) visitor: Visitor,
    payload: &'a mut Payload,
    // Kept once read, so that a handler acts on the very body and group that were judged.
    body: Option<Bytes>,
    group: Option<Box<Group>>,
}

/// What every handler takes.
pub(crate) struct Admitted<'a> {
    call: Call<'a>,
    _permit: Permit,
}

impl<'a> Call<'a> {
    pub(crate) fn new(
        state: &'a State,
        snapshot: &'a Snapshot,
        request: &'a HttpRequest,
        payload: &'a mut Payload,
        route: Route<'a>,
        visitor: Visitor,
    ) -> Self {
        Self {
            state,
            snapshot,
            request,
            route,
            visitor,
            payload,
            body: None,
            group: None,
        }
    }

    pub(crate) async fn decide(mut self, trail: &Trail) -> Result<Admitted<'a>, ApiError> {
        let policy = self.policy();
        let mut decision = policy.decide(&self.route, self.visitor.caller(), Facts::default());
        // Facts cost a body or a query, and can only admit more, so they are fetched only after a refusal.
        if !decision.is_allowed()
            && self.visitor.session.is_some()
            && self.route.endpoint.builtin.is_some()
        {
            let facts = Box::pin(self.facts()).await?;
            decision = policy.decide(&self.route, self.visitor.caller(), facts);
        }
        trail.allowed.get_or_init(|| decision.is_allowed());
        if self.snapshot.settings.log.requests != RequestLog::None {
            trail.explanation.get_or_init(|| {
                (
                    self.visitor.describe(),
                    decision.explain_in_full(&self.route.endpoint.key),
                )
            });
        }
        let permit = decision
            .permit(&self.route.endpoint.key)
            .map_err(|refusal| self.refused(refusal))?;
        Ok(Admitted {
            call: self,
            _permit: permit,
        })
    }

    async fn facts(&mut self) -> Result<Facts, ApiError> {
        let mut facts = Facts::default();
        let builtin = self.route.endpoint.builtin;
        if builtin == Some(Builtin::UpdateUser)
            && self
                .subject_user()
                .is_ok_and(|id| self.visitor.caller().is(id))
        {
            let body = UserBody::parse(&self.body(Record::User).await?)?;
            // Such a body is refused either way, and this tells the user how to change their password.
            body.refuse_misplaced_password(&Fields::new())?;
            facts.password_only = body.password_only;
        }
        if self
            .policy()
            .depends_on_creator(&self.route, self.visitor.caller())
        {
            facts.creator = match &self.route.subject {
                Subject::Group(_) => self.find_group().await?.map(|group| group.meta.creator),
                _ => {
                    self.directory()
                        .creator_of(self.policy(), &self.route, self.visitor.caller())
                        .await?
                }
            };
        }
        if builtin == Some(Builtin::UpdateGroup)
            && facts
                .creator
                .is_some_and(|creator| self.visitor.caller().is(creator))
        {
            let body = GroupBody::parse(&self.body(Record::Group).await?)?;
            facts.changes_members = body.changes_members_of(self.group().await?);
        }
        Ok(facts)
    }

    pub(crate) fn policy(&self) -> &'a Policy {
        &self.snapshot.policy
    }

    pub(crate) fn directory(&self) -> Directory {
        self.visitor.directory(self.state)
    }

    pub(crate) fn refused(&self, refusal: Refusal) -> ApiError {
        ApiError::refused(refusal, self.policy().settings().access.denied_status)
    }

    pub(crate) async fn body(&mut self, record: Record) -> Result<Bytes, ApiError> {
        match &self.body {
            Some(body) => Ok(body.clone()),
            None => Ok(self
                .body
                .insert(
                    crate::http::body::read(self.request, self.payload, record.max_bytes()).await?,
                )
                .clone()),
        }
    }

    pub(crate) fn take_payload(&mut self) -> Payload {
        self.payload.take()
    }

    /// The user that the path names.
    pub(crate) fn subject_user(&self) -> Result<UserId, ApiError> {
        match (&self.route.subject, self.visitor.caller().user) {
            (Subject::User(id), _) => Ok(*id),
            (Subject::Me, Some(user)) => Ok(user.id),
            _ => Err(ApiError::not_found(
                "there is no such user: the path needs a user's id, or \"me\"",
            )),
        }
    }

    /// The group that the path names.
    pub(crate) async fn group(&mut self) -> Result<&Group, ApiError> {
        let missing = ApiError::not_found(format!(
            "there is no group {}",
            quoted(self.subject_group())
        ));
        self.find_group().await?.ok_or(missing)
    }

    async fn find_group(&mut self) -> Result<Option<&Group>, ApiError> {
        if self.group.is_none() {
            self.group = self
                .directory()
                .group(&Name::lookup(self.subject_group())?)
                .await?
                .map(Box::new);
        }
        Ok(self.group.as_deref())
    }

    fn subject_group(&self) -> &str {
        if let Subject::Group(name) = &self.route.subject {
            name.as_str()
        } else {
            ""
        }
    }
}

impl<'a> Deref for Admitted<'a> {
    type Target = Call<'a>;

    fn deref(&self) -> &Call<'a> {
        &self.call
    }
}

impl DerefMut for Admitted<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.call
    }
}
