//! What every page in a browser needs: the layout, forms with their CSRF check, and the cookie.
//! Pages are rendered on the server, and run no script.

pub(crate) mod cookie;
pub(crate) mod form;
pub(crate) mod layout;
pub(crate) mod reply;
mod request;
pub(crate) mod widgets;

pub(crate) use self::request::PageRequest;

/// Browsers send a host's cookies to all its ports. Under this path, which no resource can have,
/// ours never goes to a service behind the gateway or behind another proxy on this host.
pub(crate) const CONSOLE_PATH: &str = "/_console/";
