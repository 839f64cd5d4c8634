//! Asks LDAP servers and Active Directory about people and their passwords.
//!
//! An answer is complete, or it is an [`Error`]. So no outage reads as "deleted" or "no groups".
//!
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod client;
mod connection;
mod entry;
mod error;
mod filter;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod group_checks;
mod groups;
mod lookup;
mod person;
mod recheck;
mod transport;

pub use client::Client;
pub use connection::{Connection, WrongPassword};
pub use error::{Error, Result};
pub use group_checks::GroupCheck;
pub use person::Person;
pub use recheck::{Findings, Known};
