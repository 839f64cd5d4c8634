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

use crate::Server;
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

/// Gives a server our limits and starts it. It is a macro because each `HttpServer` has a type that cannot be named.
macro_rules! start {
    ($server:expr, $listener:expr, $state:expr, $stop:expr) => {{
        let server = $server
            .client_request_timeout(HEAD_TIMEOUT)
            .keep_alive(KEEP_ALIVE);
        let server = server.on_connect(connection::remember_socket);
        let server = server
            .shutdown_signal($stop)
            .shutdown_timeout(DRAIN_SECONDS);
        match &$state.certificate {
            Some(certificate) => server
                .listen_rustls_0_23($listener, certificate.server_config()?)?
                .run(),
            None => server.listen($listener)?.run(),
        }
    }};
}

impl Listeners {
    pub(crate) fn bind(settings: &Settings) -> Result<Self> {
        let bind = |address: SocketAddr, setting: &str| {
            TcpListener::bind(address)
                .with_context(|| format!("cannot listen on {address} ({setting})"))
        };
        Ok(Self {
            api: bind(settings.server.listen, "server.listen")?,
            console: settings
                .console_listen
                .map(|address| bind(address, "console.listen"))
                .transpose()?,
        })
    }

    pub(crate) fn addresses(&self) -> io::Result<(SocketAddr, Option<SocketAddr>)> {
        Ok((
            self.api.local_addr()?,
            self.console
                .as_ref()
                .map(TcpListener::local_addr)
                .transpose()?,
        ))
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
        let (stopping, shared, console) =
            (state.clone(), state.clone(), Console::new(state.clone()));
        let stop = stop.map(move |()| {
            stopping.is_stopping.store(true, Ordering::Relaxed);
            tracing::info!("stopping once the requests in progress are answered");
        });
        let stop = stop.shared();
        let api_app = move || {
            let app =
                App::new().configure(|config| program.app_data.iter().for_each(|add| add(config)));
            app.default_service(worker::service(shared.clone(), program.resources.clone()))
        };
        let console_app = move || {
            App::new()
                .app_data(console.clone())
                .default_service(web::to(Console::serve))
        };
        let mut servers = vec![start!(
            HttpServer::new(api_app),
            self.api,
            state,
            stop.clone()
        )];
        if let Some(listener) = self.console {
            servers.push(start!(
                HttpServer::new(console_app).workers(1),
                listener,
                state,
                stop
            ));
        }
        Ok(futures_util::future::try_join_all(servers).map(|served| served.map(drop)))
    }
}
