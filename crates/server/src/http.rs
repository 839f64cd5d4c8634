//! HTTP itself. Nothing here knows who is calling.

pub(crate) mod body;
pub(crate) mod connection;
pub(crate) mod error;
pub(crate) mod peer;
pub(crate) mod reply;
pub(crate) mod request_id;
pub(crate) mod tls;
