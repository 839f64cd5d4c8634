//! The built server on a real PostgreSQL, seen from outside.

mod access;
mod groups;
mod keys;
mod lifecycle;
mod lists;
mod readme;
mod reload;
mod sessions;
mod users;

use ems_testkit::{Server, Site};

const OPEN_SIGNUP: &str =
    "[authorization]\n'Users.SignupUser' = { public = true }\nCountry = { users = ['*'] }\n";

fn serve(toml: &str) -> (Site, Server) {
    let site = Site::new(toml);
    let server = site.server();
    (site, server)
}

/// A query string with its values percent-encoded.
fn query(pairs: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}
