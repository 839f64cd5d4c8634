//! What a Rust program uses to serve resources of its own.

pub(crate) mod context;
pub(crate) mod resource;
