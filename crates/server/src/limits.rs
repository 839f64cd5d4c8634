//! Limits on what callers can make the server do: guesses, and the work of bcrypt.

pub(crate) mod hashing;
pub(crate) mod throttle;
