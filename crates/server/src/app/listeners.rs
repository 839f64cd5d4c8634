//! The HTTP servers: the API's, and the console's if it is on.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use actix_web::{App, HttpServer, web};
use anyhow::{Context, Result};
use ems_config::Settings;
use futures_util::FutureExt;
use futures_util::future::try_join_all;

use crate::app::Server;
use crate::console::Console;
use crate::http::connection;
use crate::router::worker;
use crate::state::State;

/// For a whole request head, on a new connection or a kept one.
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the 60 s of common load balancers, so that they close first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const DRAIN_SECONDS: u64 = 20;

pub(crate) struct Listeners {
    api: TcpListener,
    console: Option<TcpListener>,
}

/// Where the listeners are bound, which tells the port if the setting was 0.
#[derive(Clone, Copy)]
pub(crate) struct Addresses {
    pub(crate) api: SocketAddr,
    pub(crate) console: Option<SocketAddr>,
}

/// Gives a server our limits and starts it. It is a macro because each `HttpServer` has a type that
/// cannot be named.
macro_rules! start {
    ($server:expr, $listener:expr, $state:expr, $stop:expr) => {{
        let server = $server
            .client_request_timeout(HEAD_TIMEOUT)
            .keep_alive(KEEP_ALIVE)
            .on_connect(connection::remember_socket)
            .shutdown_signal($stop)
            .shutdown_timeout(DRAIN_SECONDS);

        let listening = match &$state.certificate {
            Some(certificate) => {
                server.listen_rustls_0_23($listener, certificate.server_config()?)?
            }
            None => server.listen($listener)?,
        };
        listening.run()
    }};
}

impl Listeners {
    pub(crate) fn bind(settings: &Settings) -> Result<Self> {
        let api = bind(settings.server.listen, "server.listen")?;
        let console = match settings.console_listen {
            Some(address) => Some(bind(address, "console.listen")?),
            None => None,
        };

        Ok(Self { api, console })
    }

    pub(crate) fn addresses(&self) -> io::Result<Addresses> {
        let api = self.api.local_addr()?;
        let console = match &self.console {
            Some(listener) => Some(listener.local_addr()?),
            None => None,
        };

        Ok(Addresses { api, console })
    }

    /// The future ends once `stop` has, and the requests in progress are answered.
    pub(crate) fn serve<S>(
        self,
        program: Server,
        state: &Arc<State>,
        stop: S,
    ) -> Result<impl Future<Output = io::Result<()>> + use<S>>
    where
        S: Future<Output = ()> + Send + 'static,
    {
        let stop = announce_stop(stop, state.clone()).shared();
        let console = Console::new(state.clone());

        let api_state = state.clone();
        let api_server = HttpServer::new(move || {
            let app = App::new().configure(|config| {
                for add_data in &program.app_data {
                    add_data(config);
                }
            });

            let service = worker::service(api_state.clone(), program.resources.clone());
            app.default_service(service)
        });
        let mut servers = vec![start!(api_server, self.api, state, stop.clone())];

        if let Some(listener) = self.console {
            let console_server = HttpServer::new(move || {
                App::new()
                    .app_data(console.clone())
                    .default_service(web::to(Console::serve))
            });
            servers.push(start!(console_server.workers(1), listener, state, stop));
        }

        Ok(async move {
            try_join_all(servers).await?;
            Ok(())
        })
    }
}

fn bind(address: SocketAddr, setting: &str) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen on {address} ({setting})"))
}

async fn announce_stop(stop: impl Future<Output = ()>, state: Arc<State>) {
    stop.await;

    state.is_stopping.store(true, Ordering::Relaxed);
    tracing::info!("stopping once the requests in progress are answered");
}
