//! A server's life: the database, the lease, the listeners, and the tasks beside them.

use std::time::Duration;

use anyhow::Result;
use ems_config::Sources;
use ems_policy::Severity;
use ems_store::{Feed, Location, ServerInfo, Store};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::Server;
use crate::app::banner;
use crate::app::configuration::Configuration;
use crate::app::listeners::Listeners;
use crate::app::reload;
use crate::app::upkeep;
use crate::cache::Follower;
use crate::http::tls::Certificate;
use crate::state::State;

const FAREWELL: Duration = Duration::from_secs(5);

pub(crate) async fn serve(
    program: Server,
    sources: Sources,
    configuration: Configuration,
    migrate: bool,
) -> Result<()> {
    // Caught from the start, so that an early signal still stops the private cluster.
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let hangup = signal(SignalKind::hangup())?;
    let stop = async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    };

    raise_open_file_limit();
    let Configuration {
        loaded,
        certificate,
    } = configuration;
    let listeners = Listeners::bind(&loaded.settings)?;
    let database = &loaded.settings.database;
    let location = Location::new(database.exposed_url(), database.data_dir());
    let store = Store::open(location, database.pool_size)?;
    let served = async {
        prepare_schema(&store, migrate).await?;
        reload::record(&store, &loaded.settings.policy).await?;
        let state = State::new(
            store.clone(),
            loaded.settings.clone(),
            certificate.map(Certificate::new),
        )?;
        let (address, console) = listeners.addresses()?;
        let host = rustix::system::uname()
            .nodename()
            .to_string_lossy()
            .into_owned();
        let feed = Feed::new(
            &store,
            ServerInfo {
                host,
                address: address.to_string(),
                version: env!("CARGO_PKG_VERSION"),
            },
        )?;
        let mut follower = Follower::start(&state.cache, &feed).await?;
        log_grave_findings(&state).await?;
        let lines = banner::lines(address, console, &sources, &loaded, &state);
        let server = listeners.serve(program, &state, stop)?;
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
    let snapshot = state.cache.last_snapshot().clone();
    let findings = state.store.lint(&snapshot.policy).await?;
    for finding in findings
        .iter()
        .filter(|finding| finding.severity == Severity::Grave)
        .take(MOST_LOGGED)
    {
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
        state.cache.write_all_uses().await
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

/// The usual soft limit of 1,024 would let one slow upstream use up the files of all.
fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    if limit.maximum.is_some()
        && let Err(cause) = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: limit.maximum,
                ..limit
            },
        )
    {
        tracing::warn!("the limit on open files stays as it is: {cause}");
    }
}
