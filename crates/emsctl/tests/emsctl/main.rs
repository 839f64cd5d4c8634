//! The built emsctl on a real PostgreSQL, seen from outside.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod acl;
mod cluster;
mod directory;
mod migrations;
mod terminal;
