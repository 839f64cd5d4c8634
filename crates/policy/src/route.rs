//! Step 4 of the decision: which resource and endpoint a request is for.

use std::borrow::Cow;

use ems_domain::{Name, UserId, quoted};

use crate::catalogue::Catalogue;
use crate::path::{self, Segment};
use crate::{Builtin, Endpoint, Policy};

const LONGEST_PATH: usize = 8192;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target<'p> {
    /// `GET /`, by which a client tests its keys.
    Root,
    Endpoint(Route<'p>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Route<'p> {
    pub endpoint: Cow<'p, Endpoint>,
    pub subject: Subject,
    /// For a custom resource, the path that was judged and is to be forwarded: as sent, less the root.
    pub path: String,
    /// The endpoint that was asked for, when a redirect led here.
    pub redirected_from: Option<Cow<'p, Endpoint>>,
}

/// The record that the path of a built-in endpoint names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Subject {
    None,
    Me,
    User(UserId),
    /// Something in the place of an id that is none.
    Nobody,
    Group(Name),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum RouteError {
    #[error("the path holds {0}, which a service behind this server might read differently")]
    Ambiguous(&'static str),
    #[error("there is no resource {}", quoted(.0))]
    NoResource(String),
    #[error("the resource {} has no endpoint for this method and path", quoted(.0))]
    NoEndpoint(String),
    #[error("the path is longer than 8,192 bytes")]
    TooLong,
    #[error("only this server itself answers for that resource, so a proxy cannot be let through")]
    NotForProxies,
    #[error("the path is not under this server's root")]
    OutsideRoot,
}

impl RouteError {
    pub fn status(&self) -> u16 {
        if matches!(self, Self::Ambiguous(_) | Self::TooLong) {
            400
        } else {
            404
        }
    }
}

impl<'p> Route<'p> {
    /// A request for `endpoint` about nobody in particular.
    pub fn to(endpoint: &'p Endpoint) -> Self {
        Self::about(endpoint, Subject::None)
    }

    pub fn about(endpoint: &'p Endpoint, subject: Subject) -> Self {
        Self {
            endpoint: Cow::Borrowed(endpoint),
            subject,
            path: String::new(),
            redirected_from: None,
        }
    }

    /// Whether an unknown or expired token counts as none, rather than being refused.
    pub fn ignores_dead_token(&self) -> bool {
        self.redirected_from
            .as_ref()
            .unwrap_or(&self.endpoint)
            .builtin
            .is_some_and(Builtin::ignores_dead_token)
    }
}

impl Policy {
    /// Finds what a request is for. `path` is as it was sent, without the query.
    pub fn route(&self, method: &str, path: &str) -> Result<Target<'_>, RouteError> {
        self.route_with(method, path, self.settings().catch_all)
    }

    /// Routes a request that a proxy will serve: custom resources only, declared or not.
    pub fn route_for_proxy(&self, method: &str, path: &str) -> Result<Route<'_>, RouteError> {
        match self.route_with(method, path, true)? {
            // A proxy would not follow a redirect, so the wrong rules would have decided.
            Target::Endpoint(route)
                if route.endpoint.builtin.is_none() && route.redirected_from.is_none() =>
            {
                Ok(route)
            }
            _ => Err(RouteError::NotForProxies),
        }
    }

    fn route_with(
        &self,
        method: &str,
        path: &str,
        catch_all: bool,
    ) -> Result<Target<'_>, RouteError> {
        let method = if method == "HEAD" { "GET" } else { method };
        if path.len() > LONGEST_PATH {
            return Err(RouteError::TooLong);
        }
        let all = path::split(path).map_err(RouteError::Ambiguous)?;
        let (root, segments) = all
            .split_at_checked(self.root.len())
            .ok_or(RouteError::OutsideRoot)?;
        if !root
            .iter()
            .zip(&self.root)
            .all(|(segment, fixed)| segment.is(fixed))
        {
            return Err(RouteError::OutsideRoot);
        }
        let Some((resource, below)) = segments.split_first() else {
            return if method == "GET" {
                Ok(Target::Root)
            } else {
                Err(RouteError::NoEndpoint("/".to_owned()))
            };
        };
        let in_group_name = usize::from(resource.is("groups") && below.len() == 1);
        if segments[..segments.len() - in_group_name]
            .iter()
            .any(|segment| segment.text.contains('/'))
        {
            return Err(RouteError::Ambiguous("an encoded slash"));
        }

        let asked = self.find(&resource.text, method, below, catch_all)?;
        let start: usize = root.iter().map(|segment| segment.raw.len() + 1).sum();
        let route = match self.redirect_of(&asked.key) {
            Some(destination) => Route {
                endpoint: self.find(destination, method, below, catch_all)?,
                subject: Subject::None,
                path: format!(
                    "/{}{}",
                    encode(destination),
                    &path[start + 1 + resource.raw.len()..]
                ),
                redirected_from: Some(asked),
            },
            None => Route {
                subject: subject(&asked, below),
                path: if asked.builtin.is_some() {
                    String::new()
                } else {
                    path[start..].to_owned()
                },
                endpoint: asked,
                redirected_from: None,
            },
        };
        Ok(Target::Endpoint(route))
    }

    fn find(
        &self,
        name: &str,
        method: &str,
        below: &[Segment<'_>],
        catch_all: bool,
    ) -> Result<Cow<'_, Endpoint>, RouteError> {
        let resource = self.catalogue.resource(name);
        if resource.is_none() && !(catch_all && Catalogue::may_catch(name)) {
            return Err(RouteError::NoResource(name.to_owned()));
        }
        let find = |below: &[Segment<'_>]| match resource {
            Some(resource) => resource.find(method, below).map(Cow::Borrowed),
            None => Catalogue::find_usual(self.spelling_of(name), method, below).map(Cow::Owned),
        };
        let endpoint = find(below).ok_or_else(|| RouteError::NoEndpoint(name.to_owned()))?;
        if endpoint.builtin.is_none()
            && let readings = path::readings(below, |at| endpoint.fixes_segment(at))
                .map_err(RouteError::Ambiguous)?
            && readings
                .iter()
                .any(|reading| find(reading).is_some_and(|other| other.key != endpoint.key))
        {
            return Err(RouteError::Ambiguous(
                "a spelling that could name another endpoint",
            ));
        }
        Ok(endpoint)
    }
}

fn encode(resource: &str) -> impl std::fmt::Display {
    percent_encoding::utf8_percent_encode(resource, percent_encoding::CONTROLS)
}

fn subject(endpoint: &Endpoint, below: &[Segment<'_>]) -> Subject {
    let has_subject =
        endpoint.builtin.is_some() && endpoint.pattern.as_ref().is_some_and(|p| p.has_parameter());
    match below.first().filter(|_| has_subject) {
        None => Subject::None,
        Some(name) if endpoint.key.folded_resource() == "groups" => {
            Subject::Group(Name::stored(&name.text))
        }
        Some(id) if id.is("me") => Subject::Me,
        Some(id) => UserId::parse(&id.text).map_or(Subject::Nobody, Subject::User),
    }
}
