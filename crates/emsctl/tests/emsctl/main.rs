//! The built emsctl on a real PostgreSQL, seen from outside.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod acl;
mod agreement;
mod audit;
mod backup;
mod cluster;
mod directory;
mod help;
mod import;
mod links;
mod migrations;
mod questions;
mod rad_server;
mod terminal;
mod tokens;
mod upgrades;
