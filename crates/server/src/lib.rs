//! The ems server: users, groups and access rules in front of any HTTP service.

mod access;
mod api;
mod banner;
mod body;
mod call;
mod cli;
mod credentials;
mod error;
mod hashing;
mod logging;
mod own_routes;
mod pipeline;
mod reload;
mod reply;
mod serve;
mod server;
mod snapshot;
mod state;

pub use server::Server;
