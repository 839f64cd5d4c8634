//! Reaching PostgreSQL: connections, the pool, the schema and its rows.

pub(crate) mod connection;
mod handshake;
pub(crate) mod hosts;
pub(crate) mod json_column;
pub(crate) mod lanes;
pub(crate) mod memberships;
pub(crate) mod migrate;
pub(crate) mod pool;
pub(crate) mod rows;
pub(crate) mod schema;
pub(crate) mod session;
pub(crate) mod ties;
pub(crate) mod tls;
pub(crate) mod url;
