//! A server's life: the database, the lease, the listeners, and the tasks beside them.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;
use ems_config::{Settings, Sources};
use ems_policy::{Finding, Severity};
use ems_store::{Location, ServerInfo, Standby, Store, StoreError};
use futures_util::future::BoxFuture;
use uuid::Uuid;

use crate::app::configuration::Configuration;
use crate::app::listeners::Listeners;
use crate::app::rechecks::Rechecks;
use crate::app::start::{self, Patience, StartOptions};
use crate::app::{Server, banner, record, reload, upkeep};
use crate::cache::{Follower, Footing};
use crate::http::tls::Certificate;
use crate::platform::{self, Hangups};
use crate::state::State;

const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_LOGGED_FINDINGS: usize = 20;

struct Signals {
    stop: BoxFuture<'static, ()>,
    hangups: Hangups,
}

impl Signals {
    fn catch() -> io::Result<Self> {
        Ok(Self {
            stop: Box::pin(platform::catch_stop()?),
            hangups: Hangups::catch()?,
        })
    }
}

struct Database<'a> {
    store: &'a Store,
    /// It was empty when the server started.
    is_new: bool,
}

pub(crate) async fn serve(
    program: Server,
    sources: Sources,
    configuration: Configuration,
    options: StartOptions,
) -> Result<()> {
    // Caught from the start, so that an early signal still stops the private cluster.
    let mut signals = Signals::catch()?;

    if let Err(cause) = platform::raise_open_file_limit() {
        tracing::warn!("the limit on open files stays as it is: {cause}");
    }

    let settings = &configuration.loaded.settings;
    let database = &settings.database;
    let patience = Patience::of(options);

    // Before the port is bound, or clients would wait there unanswered. The private cluster is
    // started below, so there is nothing to wait for.
    if let Some(url) = database.exposed_url()
        && !patience.left().is_zero()
    {
        tokio::select! {
            waited = start::wait_for_database(url, patience) => waited?,
            () = &mut signals.stop => return Ok(()),
        }
    }

    let listeners = Listeners::bind(settings)?;
    let location = Location::new(database.exposed_url(), database.data_dir());
    let store = Store::open(location, database.pool_size, Standby::Never)?;

    // The store is closed also when one of these steps fails.
    let serving = async {
        let prepare = async || start::prepare_schema(&store, options.old_schema).await;
        let is_new = tokio::select! {
            prepared = patience.insist_on(prepare) => prepared?,
            () = &mut signals.stop => return Ok(()),
        };

        let database = Database {
            store: &store,
            is_new,
        };
        run(
            program,
            &sources,
            configuration,
            database,
            listeners,
            signals,
            patience,
        )
        .await
    };
    let served = serving.await;
    store.close();
    served
}

/// Takes a lease, and serves until the signal to stop.
async fn run(
    program: Server,
    sources: &Sources,
    configuration: Configuration,
    database: Database<'_>,
    listeners: Listeners,
    mut signals: Signals,
    patience: Patience,
) -> Result<()> {
    let Database { store, is_new } = database;
    let loaded = configuration.loaded;

    let certificate = configuration.certificate.map(Certificate::new);
    let state = State::new(store.clone(), loaded.settings.clone(), certificate)?;

    let addresses = listeners.addresses()?;
    let info = server_info(addresses.api, &loaded.settings);
    let follower = Follower::new(&state.cache, info)?;

    let requests = reload::Requests::new(signals.hangups, follower.reload_requests());

    let serving = async {
        tokio::select! {
            ready = get_ready(&follower, &state, patience) => ready?,
            () = &mut signals.stop => return Ok(()),
        }

        let banner_lines = banner::lines(addresses, sources, &loaded, &state, is_new);
        let servers = listeners.serve(program, &state, signals.stop)?;
        banner::print(&banner_lines);
        platform::report_ready();

        let rechecks = Rechecks::start(&state)?;
        let served = tokio::select! {
            served = servers => served,
            () = reload::watch(&state, sources, loaded, requests) => Ok(()),
            () = record::keep_recorded(&state) => Ok(()),
            () = upkeep::run(&state) => Ok(()),
        };

        rechecks.stop().await;
        Ok(served?)
    };
    let served = tokio::select! {
        served = serving => served,
        () = follower.run() => Ok(()),
    };

    leave(follower, &state).await;
    served
}

async fn get_ready(follower: &Follower<'_>, state: &State, patience: Patience) -> Result<()> {
    follower.started(patience.left()).await?;

    // Only now is the primary known. If it takes no writes, this is done when it does.
    if state.cache.footing() == Footing::Leased {
        let settings = state.cache.last_snapshot().settings.clone();
        let record = async || record::record(&state.store, &settings.policy).await;
        patience.insist_on(record).await?;
    } else {
        state.is_unrecorded.store(true, Ordering::Relaxed);
    }

    patience.insist_on(async || log_findings(state).await).await
}

fn server_info(address: SocketAddr, settings: &Settings) -> ServerInfo {
    ServerInfo {
        id: Uuid::new_v4(),
        host: platform::host_name(),
        address: address.to_string(),
        version: env!("CARGO_PKG_VERSION"),
        grace: settings.database.outage_grace,
    }
}

async fn log_findings(state: &State) -> Result<(), StoreError> {
    let snapshot = state.cache.last_snapshot().clone();
    let findings = state.store.lint(&snapshot.policy).await?;

    let worth_logging = findings
        .iter()
        .filter(|found| found.severity == Severity::Grave || found.code == Finding::BARE_VERB);
    for finding in worth_logging.take(MOST_LOGGED_FINDINGS) {
        tracing::warn!("{finding}. `emsctl acl lint` lists every finding");
    }

    record::warn_of_missing_keys(state).await;
    Ok(())
}

/// Neither step is needed for safety, so a database that has gone does not hold up the exit.
async fn leave(follower: Follower<'_>, state: &State) {
    let leaving = async {
        let left = follower.leave().await;
        state.cache.write_all_uses().await.and(left)
    };

    if let Ok(Err(cause)) = tokio::time::timeout(LEAVE_TIMEOUT, leaving).await {
        tracing::warn!("the lease and the last uses of sessions could not be handed in: {cause}");
    }
}
