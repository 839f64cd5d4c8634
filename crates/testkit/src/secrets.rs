//! The secrets that every site is set up with, and that its clients send.

pub const MASTER: &str = "master-secret-for-tests-0123456789";
pub const PASSWORD: &str = "correct horse battery";
