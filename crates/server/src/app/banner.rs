//! What the server says about itself at start.

use std::io::Write;

use ems_config::{Loaded, Sources};
use ems_domain::Printable;
use ems_policy::{Builtin, Caller, DefaultAccess, Endpoint, Keys, Policy};

use crate::app::listeners::Addresses;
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
    addresses: Addresses,
    sources: &Sources,
    loaded: &Loaded,
    state: &State,
    is_database_new: bool,
) -> Vec<String> {
    let snapshot = state.cache.last_snapshot();
    let policy = &snapshot.policy;
    let mut lines = Vec::new();

    let scheme = if state.certificate.is_some() {
        "https"
    } else {
        "http"
    };
    lines.push(format!(
        "ems-server {} is listening on {scheme}://{}{}",
        env!("CARGO_PKG_VERSION"),
        addresses.api,
        policy.settings().root_path()
    ));
    if let Some(address) = addresses.console {
        lines.push(format!("  Console: {scheme}://{address}"));
    }

    let files = listed(file_names(sources), "no file, so the defaults");
    lines.push(format!("  Configuration: {files}"));

    let if_new = if is_database_new { " (new)" } else { "" };
    lines.push(format!("  Database: {}{if_new}", state.store));

    let keys = listed(names_of_set_keys(&loaded.settings.keys), "none");
    lines.push(format!("  Keys: {keys}"));

    if policy.has_sites() {
        lines.push(format!("  Sites: {}", listed(site_names(policy), "")));
    }

    if let Some(url) = &policy.settings().signin_url {
        lines.push(format!("  Sign-in page: {url}"));
    }

    for directory in &loaded.settings.directories {
        let urls: Vec<_> = directory.urls.iter().map(ToString::to_string).collect();
        lines.push(format!(
            "  Directory {}: {}",
            directory.source.declared.name,
            urls.join(", ")
        ));
    }
    for provider in &loaded.settings.providers {
        let source = &provider.source.declared;
        lines.push(format!("  Provider {}: {}", source.name, source.issuer));
    }

    let open = listed(open_to_anonymous(policy), "nothing");
    lines.push(format!("  Open to anonymous callers: {open}"));

    if let Some(url) = &loaded.settings.server.upstream {
        lines.push(format!("  Upstream for undeclared resources: {url}"));
    }
    for note in rad_server_notes(loaded, policy) {
        lines.push(format!("  {note}"));
    }
    lines
}

fn listed(mut items: Vec<String>, if_none: &str) -> String {
    if items.is_empty() {
        return if_none.to_owned();
    }

    if items.len() > MOST_LISTED {
        let more = items.len() - MOST_LISTED;
        items.truncate(MOST_LISTED);
        items.push(format!("and {more} more"));
    }
    items.join(", ")
}

fn file_names(sources: &Sources) -> Vec<String> {
    let files = sources.files().iter();
    files.map(|path| path.display().to_string()).collect()
}

fn site_names(policy: &Policy) -> Vec<String> {
    let sites = policy.settings().sites.iter();
    sites
        .map(|site| format!("{} at {}", site.name, site.url))
        .collect()
}

fn names_of_set_keys(keys: &Keys) -> Vec<String> {
    keys.by_name()
        .into_iter()
        .filter(|(_, key)| key.is_set())
        .map(|(name, _)| name.to_owned())
        .collect()
}

/// Whole resources where all of one is open, else its endpoints.
fn open_to_anonymous(policy: &Policy) -> Vec<String> {
    let settings = policy.settings();
    let mut open = Vec::new();

    let takes_any_resource = settings.catch_all || settings.forward_auth;
    if takes_any_resource && settings.access.default == DefaultAccess::Public {
        open.push("every resource without a rule".to_owned());
    }

    let is_open = |endpoint: &&Endpoint| {
        let decision = policy.decide_after_redirect(endpoint, Caller::ANONYMOUS);
        decision.is_allowed()
    };
    for resource in policy.resources() {
        if !policy.serves(&resource) {
            continue;
        }

        let endpoints = policy.endpoints_of(&resource);
        let admitted: Vec<_> = endpoints.iter().filter(is_open).collect();
        if admitted.len() == endpoints.len() {
            open.push(resource);
        } else {
            open.extend(admitted.iter().map(|endpoint| endpoint.key.to_string()));
        }
    }
    open
}

/// For those who bring an emsserver.ini: what still differs from RAD Server, and what was not used.
pub(crate) fn rad_server_notes(loaded: &Loaded, policy: &Policy) -> Vec<String> {
    let mut notes = Vec::new();
    if !loaded.from_ini {
        return notes;
    }

    let listen = loaded.settings.server.listen;
    if listen.ip().is_loopback() {
        notes.push(format!(
            "Unlike RAD Server, this listens on loopback only; --listen 0.0.0.0:{} \
             (server.listen) changes that.",
            listen.port()
        ));
    }

    let closed = administration_without_rule(policy);
    if !closed.is_empty() {
        notes.push(format!(
            "Unlike RAD Server, user and group administration needs a rule, in \
             [Server.Authorization] or from `emsctl group grant`. These have none, and are \
             closed: {}.",
            closed.join(", ")
        ));
    }

    if !loaded.unused.is_empty() {
        let unused = listed(loaded.unused.clone(), "");
        notes.push(format!("Set, but of no use here: {unused}."));
    }
    notes
}

fn administration_without_rule(policy: &Policy) -> Vec<String> {
    let mut keys = Vec::new();

    for endpoint in policy.endpoints() {
        if !endpoint.builtin.is_some_and(Builtin::is_administration) {
            continue;
        }

        let decision = policy.decide_for(&endpoint, Caller::ANONYMOUS);
        if decision.reason().rule().is_none() {
            keys.push(endpoint.key.to_string());
        }
    }
    keys
}
