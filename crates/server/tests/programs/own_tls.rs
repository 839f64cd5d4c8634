//! A program on the library that uses rustls itself, with the `ring` feature on.

use std::process::ExitCode;

use ems_server::{Resource, Server};
use rustls::ClientConfig;

/// The favourite key exchange of the default provider, which tells the two providers apart.
async fn key_exchange() -> String {
    #[expect(deprecated, reason = "this is the call that needs a default provider")]
    let builder = ClientConfig::builder();
    format!("{:?}", builder.crypto_provider().kx_groups[0].name())
}

fn main() -> ExitCode {
    #[expect(deprecated, reason = "a program may still choose ring")]
    let ring = rustls::crypto::ring::default_provider();
    if std::env::var_os("INSTALL_RING").is_some() && ring.install_default().is_err() {
        return ExitCode::FAILURE;
    }

    let resource = Resource::new("Tls").endpoint("Get", "GET", key_exchange);
    Server::new().resource(resource).run()
}
