//! Listening, and the tasks that run beside the requests.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::{App, HttpServer};
use anyhow::{Context, Result};
use ems_config::{Loaded, Sources};
use ems_store::Store;
use tokio::signal::unix::{SignalKind, signal};

use crate::state::State;
use crate::{banner, pipeline, reload};

/// For a whole request head, on a new connection or a kept one.
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the 60 s of common load balancers, so that they close first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const DRAIN_SECONDS: u64 = 20;
const CLUSTER_CHECK: Duration = Duration::from_millis(500);

pub(crate) async fn serve(sources: Sources, loaded: Loaded, migrate: bool) -> Result<()> {
    // Caught from the start, so that an early signal still stops the private cluster.
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let hangup = signal(SignalKind::hangup())?;
    let stop = async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::info!("stopping once the requests in progress are answered");
    };

    let address = loaded.settings.server.listen;
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address} (server.listen)"))?;
    let store = Store::open(crate::server::location(&loaded.settings), loaded.settings.database.pool_size)?;
    let served = async {
        prepare_schema(&store, migrate).await?;
        let state = State::start(store.clone(), loaded.settings.clone()).await?;
        let lines = banner::lines(listener.local_addr()?, &sources, &loaded, &state);
        let server = http_server(&state, listener, stop)?;
        banner::print(&lines);
        tokio::select! {
            served = server => served?,
            () = reload::watch(&state, &sources, loaded, hangup) => {}
            () = keep_cluster_alive(&store) => {}
        }
        Ok(())
    };
    let served = served.await;
    store.close();
    served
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
    state: &Arc<State>,
    listener: TcpListener,
    stop: impl Future<Output = ()> + Send + 'static,
) -> std::io::Result<actix_web::dev::Server> {
    let state = state.clone();
    let server = HttpServer::new(move || App::new().default_service(pipeline::service(state.clone())))
        .client_request_timeout(HEAD_TIMEOUT)
        .keep_alive(KEEP_ALIVE)
        .shutdown_signal(stop)
        .shutdown_timeout(DRAIN_SECONDS);
    Ok(server.listen(listener)?.run())
}

async fn keep_cluster_alive(store: &Store) {
    loop {
        tokio::time::sleep(CLUSTER_CHECK).await;
        match store.revive().await {
            Ok(false) => {}
            Ok(true) => tracing::warn!("the private PostgreSQL had stopped, and was started again"),
            Err(cause) => tracing::error!("the private PostgreSQL has stopped: {cause}"),
        }
    }
}
