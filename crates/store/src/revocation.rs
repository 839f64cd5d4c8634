//! The revocation guarantee: once a change has returned, no server decides without it.

pub(crate) mod feed;
pub(crate) mod servers;
