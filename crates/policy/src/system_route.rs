//! The one table of the server's own routes, under `/_ems/`. No rule decides them. The server
//! routes by this table, and `emsctl acl check` answers from it.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::Host;
use crate::path::SYSTEM_PREFIX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SystemRoute {
    Health,
    Ready,
    ForwardAuth,
    /// Its path goes on: see [`SiteAuth`].
    SiteAuth,
    Metrics,
    Sessions,
    Docs,
    DocsScript,
    SwaggerScript,
    SwaggerStyle,
    Login,
    Logout,
    Account,
    PasswordLink,
    /// Where an OpenID provider sends the browser back to. Its path goes on with its name.
    Provider,
    Style,
    Icon,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum NoSystemRoute {
    #[error("there is no such route under /_ems/")]
    Unknown,
    #[error(
        "this host name is neither a site's nor that of signin.url, so nobody signs in here. A \
         proxy in front must pass the Host header on"
    )]
    NotForBrowsers,
}

impl SystemRoute {
    pub const ALL: [Self; 17] = [
        Self::Health,
        Self::Ready,
        Self::ForwardAuth,
        Self::SiteAuth,
        Self::Metrics,
        Self::Sessions,
        Self::Docs,
        Self::DocsScript,
        Self::SwaggerScript,
        Self::SwaggerStyle,
        Self::Login,
        Self::Logout,
        Self::Account,
        Self::PasswordLink,
        Self::Provider,
        Self::Style,
        Self::Icon,
    ];

    /// Whether the path is under `/_ems/`. The URL root does not apply to these.
    pub fn is_reserved(path: &str) -> bool {
        path.starts_with(SYSTEM_PREFIX)
    }

    /// `None` for a path that is not reserved.
    pub fn find(host: Host<'_>, method: &str, path: &str) -> Option<Result<Self, NoSystemRoute>> {
        if !Self::is_reserved(path) {
            return None;
        }

        let found = Self::ALL
            .into_iter()
            .find(|route| route.is_at(path) && route.takes(method));

        Some(match (found, host) {
            (Some(route), _) if route.is_on(host) => Ok(route),
            (Some(_), Host::Api) => Err(NoSystemRoute::NotForBrowsers),
            _ => Err(NoSystemRoute::Unknown),
        })
    }

    pub fn path(self) -> &'static str {
        match self {
            Self::Health => "/_ems/health",
            Self::Ready => "/_ems/ready",
            Self::ForwardAuth => "/_ems/auth",
            Self::SiteAuth => "/_ems/auth/",
            Self::Metrics => "/_ems/metrics",
            Self::Sessions => "/_ems/sessions",
            Self::Docs => "/_ems/docs",
            Self::DocsScript => "/_ems/docs/docs.js",
            Self::SwaggerScript => "/_ems/docs/swagger-ui-bundle.js",
            Self::SwaggerStyle => "/_ems/docs/swagger-ui.css",
            Self::Login => "/_ems/login",
            Self::Logout => "/_ems/logout",
            Self::Account => "/_ems/account",
            Self::PasswordLink => "/_ems/password",
            Self::Provider => "/_ems/oidc/",
            Self::Style => "/_ems/style.css",
            Self::Icon => "/_ems/icon.svg",
        }
    }

    /// The name in the path of [`Self::Provider`].
    pub fn provider_in(path: &str) -> Option<&str> {
        let name = path.strip_prefix(Self::Provider.path())?;
        (!name.is_empty() && !name.contains('/')).then_some(name)
    }

    fn is_at(self, path: &str) -> bool {
        match self {
            Self::SiteAuth => SiteAuth::parse(path).is_some(),
            Self::Provider => Self::provider_in(path).is_some(),
            _ => self.path() == path.strip_suffix('/').unwrap_or(path),
        }
    }

    fn takes(self, method: &str) -> bool {
        let reads = method == "GET" || method == "HEAD";

        match self {
            // Some proxies ask with the method of the client's request.
            Self::ForwardAuth | Self::SiteAuth => true,
            Self::Sessions => method == "POST",
            // A HEAD would spend the code for nothing.
            Self::Provider => method == "GET",
            Self::Login | Self::Logout | Self::Account | Self::PasswordLink => {
                reads || method == "POST"
            }
            Self::Health
            | Self::Ready
            | Self::Metrics
            | Self::Docs
            | Self::DocsScript
            | Self::SwaggerScript
            | Self::SwaggerStyle
            | Self::Style
            | Self::Icon => reads,
        }
    }

    /// A site has only what it needs, since the rest would give its pages a way to the API.
    fn is_on(self, host: Host<'_>) -> bool {
        match self {
            Self::Health | Self::Ready | Self::ForwardAuth | Self::SiteAuth => true,
            Self::Style | Self::Icon => true,
            Self::Login | Self::Logout => !matches!(host, Host::Api),
            Self::Account | Self::PasswordLink | Self::Provider => matches!(host, Host::SignIn),
            Self::Metrics
            | Self::Sessions
            | Self::Docs
            | Self::DocsScript
            | Self::SwaggerScript
            | Self::SwaggerStyle => !matches!(host, Host::Site(_)),
        }
    }
}

/// What a proxy asks about a request to a site. nginx cannot pass a refusal on, and so asks twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SiteAuth {
    /// `/_ems/auth/SITE`: admit it, or give the reply for its client.
    Decide,
    /// `/_ems/auth/SITE/check`: only whether it is admitted.
    Check,
    /// `/_ems/auth/SITE/refusal`: the reply for a client whom that has refused.
    Refusal,
}

impl SiteAuth {
    /// The site's name, and what is asked.
    pub fn parse(path: &str) -> Option<(Cow<'_, str>, Self)> {
        let rest = path.strip_prefix(SystemRoute::SiteAuth.path())?;

        let (name, asked) = match rest.split_once('/').unwrap_or((rest, "")) {
            ("", _) => return None,
            (name, "") => (name, Self::Decide),
            (name, "check") => (name, Self::Check),
            (name, "refusal") => (name, Self::Refusal),
            _ => return None,
        };

        Some((percent_decode_str(name).decode_utf8_lossy(), asked))
    }
}
