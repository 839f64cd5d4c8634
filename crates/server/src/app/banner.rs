//! What the server says about itself at start.

use std::io::Write;
use std::net::SocketAddr;

use ems_config::{Loaded, Sources};
use ems_domain::Printable;
use ems_policy::{Builtin, Caller, DefaultAccess, Endpoint, Policy};

use crate::state::State;

const MOST_LISTED: usize = 30;

pub(crate) fn print(lines: &[String]) {
    let mut out = std::io::stdout().lock();
    for line in lines {
        // Nobody reading is no reason not to serve.
        drop(writeln!(out, "{}", Printable(line)));
    }
}

pub(crate) fn lines(
    address: SocketAddr,
    console: Option<SocketAddr>,
    sources: &Sources,
    loaded: &Loaded,
    state: &State,
) -> Vec<String> {
    let snapshot = state.cache.last_snapshot();
    let (policy, keys) = (&snapshot.policy, &loaded.settings.keys);
    let files: Vec<_> = sources
        .files()
        .iter()
        .map(|path| path.display().to_string())
        .collect();
    let set_keys = keys
        .by_name()
        .into_iter()
        .filter(|(_, key)| key.is_set())
        .map(|(name, _)| name.to_owned());
    let scheme = if state.certificate.is_some() {
        "https"
    } else {
        "http"
    };
    let mut lines = vec![
        format!(
            "ems-server {} is listening on {scheme}://{address}{}",
            env!("CARGO_PKG_VERSION"),
            policy.settings().root_path()
        ),
        format!(
            "  Configuration: {}",
            listed(files, "no file, so the defaults")
        ),
        format!(
            "  Database: {}{}",
            state.store,
            if state.store.created_cluster() {
                " (new)"
            } else {
                ""
            }
        ),
        format!("  Keys: {}", listed(set_keys.collect(), "none")),
        format!(
            "  Open to anonymous callers: {}",
            listed(open_to_anonymous(policy), "nothing")
        ),
    ];
    lines.extend(
        loaded
            .settings
            .server
            .upstream
            .iter()
            .map(|url| format!("  Upstream for undeclared resources: {url}")),
    );
    lines.splice(
        1..1,
        console.map(|address| format!("  Console: {scheme}://{address}")),
    );
    lines.extend(
        rad_server_notes(loaded, policy)
            .into_iter()
            .map(|note| format!("  {note}")),
    );
    lines
}

fn listed(mut items: Vec<String>, if_none: &str) -> String {
    if items.len() > MOST_LISTED {
        let more = items.split_off(MOST_LISTED).len();
        items.push(format!("and {more} more"));
    }
    if items.is_empty() {
        if_none.to_owned()
    } else {
        items.join(", ")
    }
}

/// Whole resources where all of one is open, else its endpoints.
fn open_to_anonymous(policy: &Policy) -> Vec<String> {
    let settings = policy.settings();
    let mut open = Vec::new();
    if (settings.catch_all || settings.forward_auth)
        && settings.access.default == DefaultAccess::Public
    {
        open.push("every resource without a rule".to_owned());
    }
    for resource in policy
        .resources()
        .into_iter()
        .filter(|resource| policy.serves(resource))
    {
        let endpoints = policy.endpoints_of(&resource);
        let admitted: Vec<_> = endpoints
            .iter()
            .filter(|endpoint| {
                policy
                    .decide_after_redirect(endpoint, Caller::ANONYMOUS)
                    .is_allowed()
            })
            .collect();
        match admitted.len() == endpoints.len() {
            true => open.push(resource),
            false => open.extend(admitted.iter().map(|endpoint| endpoint.key.to_string())),
        }
    }
    open
}

/// For those who bring an emsserver.ini: what still differs from RAD Server, and what was not used.
pub(crate) fn rad_server_notes(loaded: &Loaded, policy: &Policy) -> Vec<String> {
    let settings = &loaded.settings;
    let mut notes = Vec::new();
    if !loaded.from_ini {
        return notes;
    }
    if settings.server.listen.ip().is_loopback() {
        let port = settings.server.listen.port();
        notes.push(format!("Unlike RAD Server, this listens on loopback only; --listen 0.0.0.0:{port} (server.listen) changes that."));
    }
    let is_ruleless = |endpoint: &Endpoint| {
        endpoint.builtin.is_some_and(Builtin::is_administration)
            && policy
                .decide_for(endpoint, Caller::ANONYMOUS)
                .reason()
                .rule()
                .is_none()
    };
    let closed: Vec<_> = policy
        .endpoints()
        .into_iter()
        .filter(is_ruleless)
        .map(|endpoint| endpoint.key.to_string())
        .collect();
    if !closed.is_empty() {
        notes.push(format!(
        "Unlike RAD Server, user and group administration needs a rule, in [Server.Authorization] or from `emsctl group grant`. \
         These have none, and are closed: {}.",
        closed.join(", ")
    ));
    }
    if !loaded.unused.is_empty() {
        notes.push(format!(
            "Set, but of no use here: {}.",
            listed(loaded.unused.clone(), "")
        ));
    }
    notes
}
