//! Step 4 of the decision: which resource and endpoint a request is for.

mod destination;
mod on_site;

use std::borrow::Cow;

use ems_domain::{Name, UserId, quoted};
use percent_encoding::{CONTROLS, utf8_percent_encode};

pub use self::on_site::Site;
use crate::catalogue::Catalogue;
use crate::path::{self, Ambiguity, Readings, Segment};
use crate::{Builtin, Endpoint, Policy, method};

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
    /// For a custom resource or a site, the path that was judged and is to be forwarded: as sent,
    /// less the root of a resource.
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
    #[error(
        "this host name is that of signin.url, which serves only sign-in and the built-in \
         resources, so that no service's script can read a password; use another host name"
    )]
    NotOnSignInHost,
    #[error("the path is not under this server's root")]
    OutsideRoot,
    #[error("a site takes neither CONNECT nor a method with lower-case letters")]
    UnclearMethod,
    #[error("the Destination header cannot be used: {0}")]
    Destination(Box<Self>),
    #[error("it leads out of this resource or site")]
    Elsewhere,
}

impl RouteError {
    pub fn status(&self) -> u16 {
        match self {
            Self::Ambiguous(_) | Self::TooLong | Self::UnclearMethod => 400,
            Self::Destination(_) | Self::Elsewhere => 400,
            Self::NoResource(_) | Self::NoEndpoint(_) | Self::OutsideRoot => 404,
            Self::NotForProxies | Self::NotOnSignInHost => 404,
        }
    }
}

impl From<Ambiguity> for RouteError {
    fn from(ambiguity: Ambiguity) -> Self {
        Self::Ambiguous(ambiguity)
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
        let asked = self.redirected_from.as_ref().unwrap_or(&self.endpoint);
        asked.builtin.is_some_and(Builtin::ignores_dead_token)
    }
}

/// What becomes of a request for a resource that is neither built in nor declared.
#[derive(Clone, Copy)]
enum Undeclared {
    NotFound,
    /// It has the usual endpoints, if a catch-all may take its name.
    Caught,
}

impl Policy {
    /// Finds what a request is for. `path` is as it was sent, without the query.
    pub fn route(&self, method: &str, path: &str) -> Result<Target<'_>, RouteError> {
        let undeclared = if self.settings().catch_all {
            Undeclared::Caught
        } else {
            Undeclared::NotFound
        };
        self.find_target(method, path, undeclared)
    }

    /// The same on the host name of `signin.url`, where no service may answer.
    pub fn route_on_signin_host(&self, method: &str, path: &str) -> Result<Target<'_>, RouteError> {
        match self.route(method, path) {
            Ok(Target::Endpoint(route)) if route.endpoint.builtin.is_none() => {
                Err(RouteError::NotOnSignInHost)
            }
            Err(RouteError::NoResource(_)) => Err(RouteError::NotOnSignInHost),
            other => other,
        }
    }

    /// Routes a request that a proxy will serve: custom resources only, declared or not.
    pub fn route_for_proxy(&self, method: &str, path: &str) -> Result<Route<'_>, RouteError> {
        let Target::Endpoint(route) = self.find_target(method, path, Undeclared::Caught)? else {
            return Err(RouteError::NotForProxies);
        };

        if route.endpoint.builtin.is_some() {
            return Err(RouteError::NotForProxies);
        }

        // A proxy would not follow a redirect, so the wrong rules would have decided.
        if route.redirected_from.is_some() {
            return Err(RouteError::NotForProxies);
        }

        Ok(route)
    }

    fn find_target(
        &self,
        method: &str,
        path: &str,
        undeclared: Undeclared,
    ) -> Result<Target<'_>, RouteError> {
        let method = method::as_judged(method);

        let all_segments = segments_of(path)?;
        self.refuse_unclear_resource(&all_segments)?;

        let (root, segments) = self.split_off_root(&all_segments)?;
        let Some((resource, below)) = segments.split_first() else {
            return root_target(method);
        };

        // Only this server reads the name of a group, so it may hold anything.
        let is_about_group = resource.is("groups") && below.len() == 1;
        if !is_about_group {
            path::refuse_hidden_dots(below)?;
        }

        let root_length: usize = root.iter().map(length_in_path).sum();
        let path_below_root = &path[root_length..];

        let asked = self.find_endpoint(&resource.text, method, below, undeclared)?;
        let Some(destination) = self.redirect_of(&asked.key) else {
            let route = direct_route(asked, below, path_below_root);
            return Ok(Target::Endpoint(route));
        };

        // What was a group's name here is a part of a path at the destination.
        if is_about_group {
            path::refuse_hidden_dots(below)?;
        }

        // A redirect replaces the resource, and keeps the rest of the path as it was sent.
        let endpoint = self.find_endpoint(destination, method, below, undeclared)?;
        let new_resource = utf8_percent_encode(destination, CONTROLS);
        let path_below_resource = &path_below_root[length_in_path(resource)..];

        Ok(Target::Endpoint(Route {
            endpoint,
            subject: Subject::None,
            path: format!("/{new_resource}{path_below_resource}"),
            redirected_from: Some(asked),
        }))
    }

    /// Other readings of the root and the resource would name another resource, or none.
    fn refuse_unclear_resource(&self, segments: &[Segment<'_>]) -> Result<(), RouteError> {
        let mut up_to_resource = segments.iter().take(self.root.len() + 1);

        match up_to_resource.find_map(Segment::separator) {
            Some(separator) => Err(separator.into()),
            None => Ok(()),
        }
    }

    /// The segments that spell the root, and those after them.
    pub(crate) fn split_off_root<'s, 'a>(
        &self,
        segments: &'s [Segment<'a>],
    ) -> Result<(&'s [Segment<'a>], &'s [Segment<'a>]), RouteError> {
        let Some((root, rest)) = segments.split_at_checked(self.root.len()) else {
            return Err(RouteError::OutsideRoot);
        };

        for (segment, expected) in root.iter().zip(&self.root) {
            if !segment.is(expected) {
                return Err(RouteError::OutsideRoot);
            }
        }

        Ok((root, rest))
    }

    fn find_endpoint(
        &self,
        resource_name: &str,
        method: &str,
        below: &[Segment<'_>],
        undeclared: Undeclared,
    ) -> Result<Cow<'_, Endpoint>, RouteError> {
        let resource = self.catalogue.resource(resource_name);
        let exists = match (resource, undeclared) {
            // A site is reached only by its host name.
            (Some(resource), _) => resource.site.is_none(),
            (None, Undeclared::Caught) => Catalogue::may_catch(resource_name),
            (None, Undeclared::NotFound) => false,
        };
        if !exists {
            return Err(RouteError::NoResource(resource_name.to_owned()));
        }

        let endpoint_for = |segments: &[Segment<'_>]| match resource {
            Some(resource) => resource.find(method, segments).map(Cow::Borrowed),
            None => {
                let spelling = self.spelling_of(resource_name);
                Catalogue::find_usual(spelling, method, segments).map(Cow::Owned)
            }
        };
        let Some(endpoint) = endpoint_for(below) else {
            return Err(RouteError::NoEndpoint(resource_name.to_owned()));
        };

        // Only this server reads the path of a built-in endpoint.
        if endpoint.builtin.is_some() {
            return Ok(endpoint);
        }

        for reading in readings_of(below, &endpoint)?.iter() {
            let other = endpoint_for(&reading);
            let is_served = |other: &&Endpoint| resource.is_none_or(|known| known.serves(other));
            require_same(&endpoint, other.as_deref().filter(is_served))?;
        }

        Ok(endpoint)
    }
}

pub(crate) fn segments_of(path: &str) -> Result<Vec<Segment<'_>>, RouteError> {
    if path.len() > LONGEST_PATH {
        return Err(RouteError::TooLong);
    }
    Ok(path::split(path)?)
}

/// How else an upstream might read segments that lead to `endpoint`.
fn readings_of(segments: &[Segment<'_>], endpoint: &Endpoint) -> Result<Readings, RouteError> {
    let is_fixed = |position| endpoint.fixes_segment(position, segments.len());
    Ok(Readings::of(segments, is_fixed)?)
}

/// An upstream must not serve another endpoint than the one whose rule decides.
fn require_same(judged: &Endpoint, read: Option<&Endpoint>) -> Result<(), RouteError> {
    if read.is_some_and(|read| read.key != judged.key) {
        return Err("a spelling that could name another endpoint".into());
    }
    Ok(())
}

fn root_target(method: &str) -> Result<Target<'static>, RouteError> {
    if method == "GET" {
        Ok(Target::Root)
    } else {
        Err(RouteError::NoEndpoint("/".to_owned()))
    }
}

/// In bytes, with the slash before it.
fn length_in_path(segment: &Segment<'_>) -> usize {
    1 + segment.raw.len()
}

/// The route of a request that is not redirected.
fn direct_route<'p>(
    endpoint: Cow<'p, Endpoint>,
    below: &[Segment<'_>],
    path_below_root: &str,
) -> Route<'p> {
    let path = if endpoint.builtin.is_some() {
        String::new()
    } else {
        path_below_root.to_owned()
    };

    Route {
        subject: subject(&endpoint, below),
        endpoint,
        path,
        redirected_from: None,
    }
}

fn subject(endpoint: &Endpoint, below: &[Segment<'_>]) -> Subject {
    if endpoint.builtin.is_none() || !endpoint.has_parameter() {
        return Subject::None;
    }

    // A built-in endpoint's parameter is always its first segment.
    let Some(parameter) = below.first() else {
        return Subject::None;
    };

    if endpoint.key.folded_resource() == "groups" {
        return Subject::Group(Name::stored(&parameter.text));
    }
    if parameter.is("me") {
        return Subject::Me;
    }

    match UserId::parse(&parameter.text) {
        Some(id) => Subject::User(id),
        None => Subject::Nobody,
    }
}
