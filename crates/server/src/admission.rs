//! From the credentials of a request to the decision about it.

pub(crate) mod credentials;
pub(crate) mod identity_headers;
pub(crate) mod request;
