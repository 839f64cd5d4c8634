//! The ems server as a library: a program registers its own resources, written as ordinary actix
//! handlers, and gets the whole of `ems-server` around them. Each request passes the keys, the
//! session and the rules before a handler runs.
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
//!     let customers = Resource::new("Customers").endpoint("GetOrders", "GET {id}/orders", orders);
//!     Server::new().resource(customers).run()
//! }
//! ```
#![warn(missing_docs)]

mod admission;
mod api;
mod app;
mod cache;
mod console;
mod gateway;
mod http;
mod library;
mod limits;
mod login;
mod operations;
mod pages;
mod platform;
mod router;
mod signin;
mod sources;
mod state;
mod system;
mod telemetry;
#[cfg(test)]
mod test_database;

/// The version of actix-web that handlers are written against.
pub use actix_web;
pub use admission::Authentication;
pub use app::Server;
pub use library::context::{Context, Error, User};
pub use library::resource::Resource;

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::admission::fuzzing::*;
    pub use crate::gateway::fuzzing::*;
    pub use crate::http::fuzzing::*;
    pub use crate::router::fuzzing::*;
    pub use crate::signin::fuzzing::*;
    pub use crate::sources::fuzzing::*;
}
