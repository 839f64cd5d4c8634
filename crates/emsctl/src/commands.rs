//! One module for each command, and a few for what several commands share.

pub(crate) mod acl;
pub(crate) mod audit;
mod backup;
pub(crate) mod completions;
pub(crate) mod db;
mod grant;
pub(crate) mod group;
pub(crate) mod ldap;
pub(crate) mod man;
pub(crate) mod rad_import;
mod records;
pub(crate) mod reload;
pub(crate) mod secret;
pub(crate) mod session;
pub(crate) mod status;
pub(crate) mod tenant;
pub(crate) mod token;
pub(crate) mod user;
