//! HTTP itself, in both directions. Nothing here knows who is calling.

pub(crate) mod body;
pub(crate) mod browser;
pub(crate) mod client;
pub(crate) mod connection;
pub(crate) mod cookies;
pub(crate) mod error;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
pub(crate) mod headers;
pub(crate) mod log_limit;
pub(crate) mod peer;
pub(crate) mod reply;
pub(crate) mod request_id;
pub(crate) mod tls;
