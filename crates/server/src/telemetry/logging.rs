//! Logs, on standard error.

use std::collections::BTreeSet;

use ems_domain::Printable;
use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;

pub(crate) fn start(json: bool) {
    // Escaped here, in one place, so that no user's text can forge a line, wherever it is logged.
    let fields = debug_fn(|out, field, value| match field.name() {
        "message" => write!(out, "{}", Printable(&format!("{value:?}"))),
        name => write!(out, "{name}={}", Printable(&format!("{value:?}"))),
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false);
    let lines = if json {
        lines.json().flatten_event(true).boxed()
    } else {
        lines.fmt_fields(fields.delimited(" ")).boxed()
    };
    // Below warnings, the libraries log requests and statements, which can hold credentials.
    let libraries =
        ["actix", "hyper", "h2", "rustls", "tokio", "mio"].map(|target| (target, Level::WARN));
    let filter = Targets::new()
        .with_default(Level::INFO)
        .with_targets(libraries);
    // It logs each malformed request as an error, so anyone could fill the disk.
    let filter = filter.with_target("actix_http::h1::dispatcher", LevelFilter::OFF);
    // A program that embeds the server may have set up its own logging.
    drop(tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(lines).with(filter),
    ));
}

/// Lets one kind of line through ten times in a second, where requests could otherwise fill the disk with it.
pub(crate) struct LogLimit(Mutex<(i64, u32)>);

impl LogLimit {
    const PER_SECOND: u32 = 10;

    pub(crate) const fn new() -> Self {
        Self(Mutex::new((0, 0)))
    }

    pub(crate) fn allows(&self) -> bool {
        let now = chrono::Utc::now().timestamp();
        let (second, lines) = &mut *self.0.lock();
        *lines = if std::mem::replace(second, now) == now {
            lines.saturating_add(1)
        } else {
            1
        };
        *lines <= Self::PER_SECOND
    }
}

/// Lets a line through once for each subject, and for so many subjects only, since anyone can make one up.
pub(crate) struct LogOnce(Mutex<BTreeSet<String>>);

impl LogOnce {
    const MOST_SUBJECTS: usize = 100;

    pub(crate) const fn new() -> Self {
        Self(Mutex::new(BTreeSet::new()))
    }

    pub(crate) fn is_new(&self, subject: &str) -> bool {
        let mut seen = self.0.lock();
        seen.len() < Self::MOST_SUBJECTS && seen.insert(subject.to_owned())
    }
}
