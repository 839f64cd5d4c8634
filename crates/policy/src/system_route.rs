//! The one table of the server's own routes, under `/_ems/`. No rule decides them. The server
//! routes by this table, and `emsctl acl check` answers from it.

const PREFIX: &str = "/_ems/";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SystemRoute {
    Health,
    Ready,
    ForwardAuth,
    Metrics,
    Sessions,
    Docs,
    DocsScript,
    SwaggerScript,
    SwaggerStyle,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("there is no such route under /_ems/")]
pub struct NoSystemRoute;

impl SystemRoute {
    pub const ALL: [Self; 9] = [
        Self::Health,
        Self::Ready,
        Self::ForwardAuth,
        Self::Metrics,
        Self::Sessions,
        Self::Docs,
        Self::DocsScript,
        Self::SwaggerScript,
        Self::SwaggerStyle,
    ];

    /// `None` for a path that is not under `/_ems/`. The URL root does not apply to these.
    pub fn find(method: &str, path: &str) -> Option<Result<Self, NoSystemRoute>> {
        if !path.starts_with(PREFIX) {
            return None;
        }

        let path = path.strip_suffix('/').unwrap_or(path);
        let found = Self::ALL
            .into_iter()
            .find(|route| route.path() == path && route.takes(method));

        Some(found.ok_or(NoSystemRoute))
    }

    /// The same for a site's host, where the rest would give its pages a way to the API.
    pub fn find_on_site(method: &str, path: &str) -> Option<Result<Self, NoSystemRoute>> {
        match Self::find(method, path)? {
            Ok(route @ (Self::Health | Self::Ready | Self::ForwardAuth)) => Some(Ok(route)),
            Ok(_) | Err(_) => Some(Err(NoSystemRoute)),
        }
    }

    pub fn path(self) -> &'static str {
        match self {
            Self::Health => "/_ems/health",
            Self::Ready => "/_ems/ready",
            Self::ForwardAuth => "/_ems/auth",
            Self::Metrics => "/_ems/metrics",
            Self::Sessions => "/_ems/sessions",
            Self::Docs => "/_ems/docs",
            Self::DocsScript => "/_ems/docs/docs.js",
            Self::SwaggerScript => "/_ems/docs/swagger-ui-bundle.js",
            Self::SwaggerStyle => "/_ems/docs/swagger-ui.css",
        }
    }

    fn takes(self, method: &str) -> bool {
        match self {
            // Some proxies ask with the method of the client's request.
            Self::ForwardAuth => true,
            Self::Sessions => method == "POST",
            Self::Health
            | Self::Ready
            | Self::Metrics
            | Self::Docs
            | Self::DocsScript
            | Self::SwaggerScript
            | Self::SwaggerStyle => method == "GET" || method == "HEAD",
        }
    }
}
