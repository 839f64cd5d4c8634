//! Logs, on standard error.

use ems_domain::Printable;
use tracing::Level;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;

/// Below warnings, these log requests and statements, which can hold credentials.
const LIBRARIES: [&str; 6] = ["actix", "hyper", "h2", "rustls", "tokio", "mio"];

pub(crate) fn start(json: bool) {
    // Escaped in this one place, so that no user's text can forge a line, wherever it is logged.
    let fields = debug_fn(|out, field, value| {
        let text = format!("{value:?}");
        match field.name() {
            "message" => write!(out, "{}", Printable(&text)),
            name => write!(out, "{name}={}", Printable(&text)),
        }
    });

    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false);
    let lines = if json {
        lines.json().flatten_event(true).boxed()
    } else {
        lines.fmt_fields(fields.delimited(" ")).boxed()
    };

    let filter = Targets::new()
        .with_default(Level::INFO)
        .with_targets(LIBRARIES.map(|target| (target, Level::WARN)))
        // It logs each malformed request as an error, so anyone could fill the disk.
        .with_target("actix_http::h1::dispatcher", LevelFilter::OFF);

    // This fails in a program that embeds the server and has set up its own logging.
    let subscriber = tracing_subscriber::registry().with(lines).with(filter);
    drop(tracing::subscriber::set_global_default(subscriber));
}
