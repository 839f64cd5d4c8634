//! A request whose route and principal are known, and the decision that admits it.

use std::net::IpAddr;
use std::ops::{Deref, DerefMut};
use std::rc::Rc;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::web::Bytes;
use ems_config::RequestLog;
use ems_domain::{Fields, Group, GroupBody, Name, Record, TenantId, UserBody, UserId, quoted};
use ems_policy::{Builtin, Decision, Facts, Permit, Policy, Reason, Refusal, Route, Subject};
use ems_store::Directory;

use super::{Admission, Principal, missing_root};
use crate::cache::Snapshot;
use crate::http::body;
use crate::http::error::{ApiError, SiteRefusal};
use crate::state::State;
use crate::telemetry::request_record::{Explanation, RequestRecord};

pub(crate) struct Request<'a> {
    pub(crate) state: &'a State,
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) http: &'a HttpRequest,
    pub(crate) route: Route<'a>,
    /// Of a MOVE or a COPY.
    pub(crate) destination: Option<Box<Route<'a>>>,
    pub(crate) principal: Principal,
    /// `None` only on a custom resource with `anonymous_tenant`.
    pub(crate) tenant: Option<TenantId>,
    address: Option<IpAddr>,
    is_websocket: bool,
    payload: &'a mut Payload,

    // Kept once read, so that a handler acts on the very body and group that were judged.
    body: Option<Bytes>,
    group: Option<Rc<Group>>,
}

/// What every guarded handler takes. It needs a [`Permit`], which only a decision can make.
pub(crate) struct Admitted<'a> {
    request: Request<'a>,
    _permit: Permit,
}

impl<'a> Request<'a> {
    pub(super) fn new(
        admission: &'a Admission<'_>,
        route: Route<'a>,
        destination: Option<Route<'a>>,
        principal: Principal,
        tenant: Option<TenantId>,
        payload: &'a mut Payload,
    ) -> Self {
        Self {
            state: admission.state,
            snapshot: &admission.snapshot,
            http: admission.http,
            address: admission.address,
            is_websocket: admission.is_websocket,
            route,
            destination: destination.map(Box::new),
            principal,
            tenant,
            payload,
            body: None,
            group: None,
        }
    }

    pub(super) async fn decide(mut self, record: &RequestRecord) -> Result<Admitted<'a>, ApiError> {
        let mut decision = self.decide_with(Facts::default());

        // Facts cost a body or a query, and can only admit more. So they are fetched only after
        // a refusal, and only where they can count.
        let facts_can_count = self.principal.user().is_some()
            && self.route.endpoint.builtin.is_some()
            && !matches!(decision.reason(), Reason::Token(_));
        if !decision.is_allowed() && facts_can_count {
            let facts = Box::pin(self.facts()).await?;
            decision = self.decide_with(facts);
        }

        let mut judged = &self.route;
        if decision.is_allowed()
            && let Some(destination) = &self.destination
        {
            judged = destination;
            decision = self.decide_about(destination);
        }

        self.note_in(record, judged, &decision);
        missing_root::warn_if_passed(self.policy(), judged, decision.reason());

        match decision.permit(&judged.endpoint.key) {
            Ok(permit) => Ok(Admitted {
                request: self,
                _permit: permit,
            }),
            Err(refusal) => Err(self.refused(refusal)),
        }
    }

    fn decide_with(&self, facts: Facts) -> Decision<'a> {
        let caller = self.principal.caller();
        self.policy().decide(&self.route, caller, facts)
    }

    fn decide_about(&self, other: &Route<'_>) -> Decision<'a> {
        let caller = self.principal.caller();
        self.policy().decide(other, caller, Facts::default())
    }

    /// Checks that the caller may have a reply that is no WebSocket. If they asked a site for one,
    /// they were admitted as writing, which gives no right to read.
    pub(crate) fn allow_ordinary_reply(&self) -> Result<(), ApiError> {
        if !self.is_websocket {
            return Ok(());
        }
        let Some(site) = self.policy().site_named(self.route.endpoint.key.resource()) else {
            return Ok(());
        };

        let route = site.route("GET", &self.route.path)?;
        match self.decide_about(&route).permit(&route.endpoint.key) {
            Ok(_) => Ok(()),
            Err(refusal) => Err(self.refused(refusal)),
        }
    }

    fn note_in(&self, record: &RequestRecord, judged: &Route<'_>, decision: &Decision<'_>) {
        record.allowed.set(Some(decision.is_allowed()));

        if self.snapshot.settings.log.requests != RequestLog::None {
            record.explanation.replace(Some(Explanation {
                caller: self.principal.describe(),
                decision: decision.explain_in_full(&judged.endpoint.key),
            }));
        }
    }

    async fn facts(&mut self) -> Result<Facts, ApiError> {
        let builtin = self.route.endpoint.builtin;
        let mut facts = Facts::default();

        if builtin == Some(Builtin::UpdateUser)
            && let Some(name) = self.own_name_if_subject().cloned()
        {
            let body = UserBody::parse(&self.body(Record::User).await?)?;

            // Such a body is refused either way, and this tells the user how to change their
            // password.
            body.refuse_misplaced_password(&Fields::new())?;
            facts.password_only = body.is_password_only(&name);
            facts.keeps_name = body.keeps_name(&name);
        }

        facts.creator = self.creator().await?;

        let is_creator = facts
            .creator
            .is_some_and(|creator| self.principal.caller().is(creator));
        if builtin == Some(Builtin::UpdateGroup) && is_creator {
            let body = GroupBody::parse(&self.body(Record::Group).await?)?;
            let group = self.group().await?;
            facts.changes_members = body.changes_members_of(&group);
        }

        Ok(facts)
    }

    /// Who created the user or group in the path, if the decision depends on that.
    async fn creator(&mut self) -> Result<Option<UserId>, ApiError> {
        let policy = self.policy();
        if !policy.depends_on_creator(&self.route, self.principal.caller()) {
            return Ok(None);
        }

        if matches!(self.route.subject, Subject::Group(_)) {
            let group = self.find_group().await?;
            return Ok(group.map(|group| group.meta.creator));
        }

        let caller = self.principal.caller();
        let directory = self.directory();
        Ok(directory.creator_of(policy, &self.route, caller).await?)
    }

    pub(crate) fn policy(&self) -> &'a Policy {
        &self.snapshot.policy
    }

    /// The tenant's records. Changes to them are audited under this request's principal.
    pub(crate) fn directory(&self) -> Directory {
        let actor = self.principal.actor(self.address);

        // A built-in endpoint always has a tenant. If it did not, it would find no records.
        let tenant = self.tenant.unwrap_or_else(TenantId::random);
        self.state.store.directory(tenant, actor)
    }

    pub(crate) fn refused(&self, refusal: Refusal) -> ApiError {
        let status = self.policy().denied_status(&self.route.endpoint);
        if self.route.endpoint.site().is_none() {
            return ApiError::refused(refusal, status);
        }

        match (&refusal, &self.principal) {
            (Refusal::NoSession(cause), _) => ApiError::unauthorized(format!(
                "{cause}. Send an API token, as Bearer or in place of the password of Basic"
            ))
            .on_site(SiteRefusal::NoSession),
            (_, Principal::BrowserSession(session)) => {
                let name = session.user.identity.name.clone();
                ApiError::refused(refusal, status).on_site(SiteRefusal::NotFor(name))
            }
            _ => ApiError::refused(refusal, status),
        }
    }

    /// The whole body, within the limit for that kind of record.
    pub(crate) async fn body(&mut self, record: Record) -> Result<Bytes, ApiError> {
        if let Some(body) = &self.body {
            return Ok(body.clone());
        }

        let body = body::read(self.http, self.payload, record.max_bytes()).await?;
        self.body = Some(body.clone());
        Ok(body)
    }

    pub(crate) fn take_payload(&mut self) -> Payload {
        self.payload.take()
    }

    /// The user that the path names.
    pub(crate) fn subject_user(&self) -> Result<UserId, ApiError> {
        match (&self.route.subject, self.principal.user()) {
            (Subject::User(id), _) => Ok(*id),
            (Subject::Me, Some(user)) => Ok(user.id),
            _ => Err(ApiError::not_found(
                "there is no such user: the path needs a user's id, or \"me\"",
            )),
        }
    }

    /// Whether the path names the caller's own user.
    pub(crate) fn is_about_caller(&self) -> bool {
        self.subject_user()
            .is_ok_and(|id| self.principal.caller().is(id))
    }

    /// The caller's name, if the path names the caller's own user.
    pub(crate) fn own_name_if_subject(&self) -> Option<&Name> {
        let user = self.principal.user()?;
        self.is_about_caller().then_some(&user.name)
    }

    /// The group that the path names.
    pub(crate) async fn group(&mut self) -> Result<Rc<Group>, ApiError> {
        self.find_group().await?.ok_or_else(|| {
            let name = quoted(self.subject_group());
            ApiError::not_found(format!("there is no group {name}"))
        })
    }

    async fn find_group(&mut self) -> Result<Option<Rc<Group>>, ApiError> {
        if self.group.is_none() {
            let name = Name::lookup(self.subject_group())?;
            let found = self.directory().group(&name).await?;
            self.group = found.map(Rc::new);
        }

        Ok(self.group.clone())
    }

    fn subject_group(&self) -> &str {
        match &self.route.subject {
            Subject::Group(name) => name.as_str(),
            _ => "",
        }
    }
}

impl<'a> Deref for Admitted<'a> {
    type Target = Request<'a>;

    fn deref(&self) -> &Request<'a> {
        &self.request
    }
}

impl DerefMut for Admitted<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.request
    }
}
