//! Listening, and the tasks that run beside the requests.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use actix_web::{App, HttpServer};
use anyhow::{Context, Result};
use ems_config::Sources;
use ems_policy::Severity;
use ems_store::{Feed, ServerInfo, Store};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::access::Follower;
use crate::configuration::{Configuration, location};
use crate::state::State;
use crate::tls::Certificate;
use crate::{Server, banner, reload, upkeep, worker};

/// For a whole request head, on a new connection or a kept one.
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the 60 s of common load balancers, so that they close first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const DRAIN_SECONDS: u64 = 20;
const FAREWELL: Duration = Duration::from_secs(5);

pub(crate) async fn serve(
    program: Server,
    sources: Sources,
    configuration: Configuration,
    migrate: bool,
) -> Result<()> {
    // Caught from the start, so that an early signal still stops the private cluster.
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let hangup = signal(SignalKind::hangup())?;
    let stop = async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    };

    raise_open_file_limit();
    let Configuration { loaded, certificate } = configuration;
    let address = loaded.settings.server.listen;
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address} (server.listen)"))?;
    let store = Store::open(location(&loaded.settings), loaded.settings.database.pool_size)?;
    let served = async {
        prepare_schema(&store, migrate).await?;
        reload::record(&store, &loaded.settings.policy).await?;
        let state = State::new(store.clone(), loaded.settings.clone(), certificate.map(Certificate::new))?;
        let address = listener.local_addr()?;
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let feed = Feed::new(
            &store,
            ServerInfo { host, address: address.to_string(), version: env!("CARGO_PKG_VERSION") },
        )?;
        let mut follower = Follower::start(&state.access, &feed).await?;
        log_grave_findings(&state).await?;
        let lines = banner::lines(address, &sources, &loaded, &state);
        let server = http_server(program, &state, listener, stop)?;
        banner::print(&lines);
        let served = tokio::select! {
            served = server => served,
            () = follower.run() => Ok(()),
            () = reload::watch(&state, &sources, loaded, hangup) => Ok(()),
            () = upkeep::run(&state) => Ok(()),
        };
        say_farewell(follower, &state).await;
        Ok(served?)
    };
    let served = served.await;
    store.close();
    served
}

async fn log_grave_findings(state: &State) -> Result<()> {
    const MOST_LOGGED: usize = 20;
    let snapshot = state.access.last_snapshot().clone();
    let findings = state.store.lint(&snapshot.policy).await?;
    for finding in findings.iter().filter(|finding| finding.severity == Severity::Grave).take(MOST_LOGGED) {
        tracing::warn!(
            "{}: {}. Fix: {}. `emsctl acl lint` lists every finding",
            finding.place,
            finding.message,
            finding.fix
        );
    }
    Ok(())
}

/// Neither step is needed for safety, so a database that has gone does not hold up the exit.
async fn say_farewell(follower: Follower<'_>, state: &State) {
    let farewell = async {
        follower.leave().await?;
        state.access.write_all_uses().await
    };
    if let Ok(Err(cause)) = tokio::time::timeout(FAREWELL, farewell).await {
        tracing::warn!("the lease and the last uses of sessions could not be handed in: {cause}");
    }
}

async fn prepare_schema(store: &Store, migrate: bool) -> Result<()> {
    let status = store.schema_status().await?;
    status.require_known()?;
    if !migrate {
        return Ok(status.require_current()?);
    }
    for migration in store.migrate().await? {
        tracing::info!("applied the migration {migration}");
    }
    Ok(())
}

fn http_server(
    program: Server,
    state: &Arc<State>,
    listener: TcpListener,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<actix_web::dev::Server> {
    let stopping = state.clone();
    let stop = async move {
        stop.await;
        stopping.is_stopping.store(true, Ordering::Relaxed);
        tracing::info!("stopping once the requests in progress are answered");
    };
    let (state, certificate) = (state.clone(), state.certificate.clone());
    let app = move || {
        let app = App::new().configure(|config| program.app_data.iter().for_each(|add| add(config)));
        app.default_service(worker::service(state.clone(), program.resources.clone()))
    };
    let server = HttpServer::new(app)
        .client_request_timeout(HEAD_TIMEOUT)
        .keep_alive(KEEP_ALIVE)
        .shutdown_signal(stop)
        .shutdown_timeout(DRAIN_SECONDS);
    Ok(match certificate {
        Some(certificate) => server.listen_rustls_0_23(listener, certificate.server_config()?)?.run(),
        None => server.listen(listener)?.run(),
    })
}

/// The usual soft limit of 1,024 would let one slow upstream use up the files of all.
fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    if limit.maximum.is_some()
        && let Err(cause) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })
    {
        tracing::warn!("the limit on open files stays as it is: {cause}");
    }
}
