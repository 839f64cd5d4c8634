//! The ems server as a library: a program registers its own resources, written as ordinary actix handlers, and gets
//! the whole of `ems-server` around them. Each request passes the keys, the session and the rules before a handler runs.
//!
//! ```no_run
//! use ems_server::actix_web::web::Path;
//! use ems_server::{Context, Error, Resource, Server};
//!
//! async fn orders(context: Context, customer: Path<u32>) -> Result<String, Error> {
//!     let user = context.require_user("User required")?;
//!     Ok(format!("{} asks for the orders of customer {customer}", user.name()))
//! }
//!
//! fn main() -> std::process::ExitCode {
//!     Server::new().resource(Resource::new("Customers").endpoint("GetOrders", "GET {id}/orders", orders)).run()
//! }
//! ```
#![warn(missing_docs)]

mod access;
mod api;
mod banner;
mod body;
mod caching;
mod call;
mod cli;
mod client;
mod configuration;
mod connection;
mod console;
mod context;
mod cors;
mod credentials;
mod docs_page;
mod error;
mod forward_auth;
mod gateway;
mod hashing;
mod identity_headers;
mod listeners;
mod logging;
mod master_sessions;
mod metrics;
mod openapi;
mod own_routes;
mod passwords;
mod pipeline;
mod reload;
mod reply;
mod request_id;
mod resource;
mod serve;
mod server;
mod snapshot;
mod state;
mod streams;
mod throttle;
mod tls;
mod trail;
mod upkeep;
mod worker;

/// The version of actix-web that handlers are written against.
pub use actix_web;
pub use context::{Authentication, Context, Error, User};
pub use resource::Resource;
pub use server::Server;
