//! Resources that a program serves itself.

use std::collections::HashSet;
use std::sync::Arc;

use actix_web::dev::{Service, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{FromRequest, Handler, Responder, Route};
use ems_domain::{Invalid, fold};
use ems_policy::{DeclaredResource, Endpoint, Pattern, RuleKey};

type RouteService = <Route as ServiceFactory<ServiceRequest>>::Service;

/// A resource made of actix handlers. Its requests pass the same keys and rules as any other's.
#[derive(Clone)]
#[must_use]
pub struct Resource {
    name: String,
    endpoints: Vec<Registered>,
}

#[derive(Clone)]
struct Registered {
    name: String,
    request: String,
    /// Routes cannot cross threads, so each worker makes its own.
    route: Arc<dyn Fn() -> Route + Send + Sync>,
}

impl Resource {
    /// A resource with no endpoints yet. Its name is the first segment of its paths, and its key
    /// in rules.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            endpoints: Vec::new(),
        }
    }

    /// Adds an endpoint, whose key in rules is `Resource.name`.
    ///
    /// `request` is a method and a path below the resource, as in the configuration: `"GET"`,
    /// `"POST purge"` or `"GET {id}/orders"`. The method `*` is any method. A final `{*}` takes one
    /// or more segments, and `{**}` zero or more. `web::Path` extracts the parameters, and calls
    /// either of those `rest`. A parameter can hold a slash, which the client has encoded. A bad
    /// name or request stops [`Server::run`](crate::Server::run) with a message.
    pub fn endpoint<F, Arguments>(mut self, name: &str, request: &str, handler: F) -> Self
    where
        F: Handler<Arguments> + Send + Sync,
        Arguments: FromRequest + 'static,
        F::Output: Responder + 'static,
    {
        let route = Arc::new(move || Route::new().to(handler.clone()));

        self.endpoints.push(Registered {
            name: name.to_owned(),
            request: request.to_owned(),
            route,
        });
        self
    }

    fn declared(&self) -> Result<DeclaredResource, Invalid> {
        let requests = self
            .endpoints
            .iter()
            .map(|endpoint| (endpoint.name.as_str(), endpoint.request.as_str()));

        Ok(DeclaredResource {
            is_in_program: true,
            ..DeclaredResource::new(&self.name, requests)?
        })
    }
}

/// The resources as the policy knows them.
pub(crate) fn declare(resources: &[Resource]) -> Result<Vec<DeclaredResource>, Invalid> {
    let mut seen = HashSet::new();
    for Resource { name, .. } in resources {
        let is_new = seen.insert(fold(name));
        if !is_new {
            return Err(Invalid(format!("the resource {name} is registered twice")));
        }
    }

    resources.iter().map(Resource::declared).collect()
}

/// One worker's handlers.
pub(crate) struct Handlers(Vec<EndpointHandler>);

struct EndpointHandler {
    key: RuleKey,
    pattern: Pattern,
    service: RouteService,
}

impl EndpointHandler {
    fn serves(&self, endpoint: &Endpoint) -> bool {
        self.key == endpoint.key && Some(&self.pattern) == endpoint.pattern.as_deref()
    }
}

impl Handlers {
    /// The error is empty, as actix wants it. [`declare`] has reported any mistake before.
    pub(crate) async fn new(resources: &[Resource]) -> Result<Self, ()> {
        let mut handlers = Vec::new();

        for resource in resources {
            // `declared` keeps the endpoints in their order.
            let declared = resource.declared().map_err(drop)?;
            let endpoints = declared.endpoints.into_iter().zip(&resource.endpoints);

            for ((name, pattern), registered) in endpoints {
                let route = (registered.route)();
                handlers.push(EndpointHandler {
                    key: RuleKey::stored(&format!("{}.{name}", resource.name)),
                    pattern,
                    service: route.new_service(()).await?,
                });
            }
        }
        Ok(Self(handlers))
    }

    /// Whether the program itself serves this endpoint's resource.
    pub(crate) fn own(&self, endpoint: &Endpoint) -> bool {
        self.0
            .iter()
            .any(|handler| handler.key.folded_resource() == endpoint.key.folded_resource())
    }

    /// The handler for a request that was routed to `endpoint` by `path`.
    pub(crate) fn find(&self, endpoint: &Endpoint, path: &str) -> Option<Invocation<'_>> {
        let handler = self.0.iter().find(|handler| handler.serves(endpoint))?;

        let parameters = handler
            .pattern
            .parameters(path)
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect();

        Some(Invocation {
            service: &handler.service,
            parameters,
        })
    }
}

pub(crate) struct Invocation<'a> {
    service: &'a RouteService,
    parameters: Vec<(String, String)>,
}

impl Invocation<'_> {
    pub(crate) async fn run(
        self,
        mut request: ServiceRequest,
    ) -> actix_web::Result<ServiceResponse> {
        for (name, value) in self.parameters {
            request.match_info_mut().add_static(name, value);
        }

        self.service.call(request).await
    }
}
