//! Opening a socket, with the URL's options for it.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;

use crate::db::url::Parameters;
use crate::error::Failure;
use crate::platform::{self, LocalSocket};

/// Notices a peer that has vanished while a connection lies idle.
const KEEPALIVE_IDLE: u64 = 60;

/// Linux refuses more than these.
const MOST_SECONDS: u64 = 32_767;
const MOST_PROBES: u64 = 127;

#[derive(Clone)]
pub(crate) struct TcpOptions {
    keepalive: Option<TcpKeepalive>,
    user_timeout: Option<Duration>,
}

impl TcpOptions {
    pub(crate) fn new(given: &Parameters) -> Self {
        let seconds = |count: u64| Duration::from_secs(count.min(MOST_SECONDS));

        let idle = given.positive("keepalives_idle").unwrap_or(KEEPALIVE_IDLE);
        let mut keepalive = TcpKeepalive::new().with_time(seconds(idle));
        if let Some(interval) = given.positive("keepalives_interval") {
            keepalive = keepalive.with_interval(seconds(interval));
        }
        if let Some(count) = given.positive("keepalives_count") {
            keepalive = keepalive.with_retries(count.min(MOST_PROBES) as u32);
        }

        let user_timeout = given.positive("tcp_user_timeout");
        Self {
            keepalive: (given.integer("keepalives") != Some(0)).then_some(keepalive),
            user_timeout: user_timeout.map(Duration::from_millis),
        }
    }

    pub(super) async fn connect(&self, address: SocketAddr) -> Result<TcpStream, Failure> {
        let stream = TcpStream::connect(address).await.map_err(unreachable)?;
        stream.set_nodelay(true)?;

        let socket = SockRef::from(&stream);
        if let Some(keepalive) = &self.keepalive {
            socket.set_tcp_keepalive(keepalive)?;
        }
        if self.user_timeout.is_some() {
            #[cfg(target_os = "linux")]
            socket.set_tcp_user_timeout(self.user_timeout)?;
        }
        Ok(stream)
    }
}

pub(super) async fn unix(path: &Path, required_peer: Option<&str>) -> Result<LocalSocket, Failure> {
    let socket = platform::connect_locally(path).await.map_err(unreachable)?;

    if let Some(required) = required_peer {
        platform::require_peer(&socket, required)?;
    }
    Ok(socket)
}

fn unreachable(cause: io::Error) -> String {
    format!("error connecting to server: {cause}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::url::DatabaseUrl;

    async fn socket_with(options: &str) -> TcpStream {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = DatabaseUrl::parse(&format!("host=127.0.0.1 {options}")).unwrap();

        let address = listener.local_addr().unwrap();
        url.tcp.connect(address).await.unwrap()
    }

    #[tokio::test]
    async fn the_keepalive_parameters_reach_the_socket() {
        let options = "keepalives_idle=300 keepalives_interval=7 keepalives_count=4";
        let stream = socket_with(options).await;

        let socket = SockRef::from(&stream);
        assert!(socket.keepalive().unwrap());
        assert_eq!(socket.tcp_keepalive_time().unwrap().as_secs(), 300);
        assert_eq!(socket.tcp_keepalive_interval().unwrap().as_secs(), 7);
        assert_eq!(socket.tcp_keepalive_retries().unwrap(), 4);
    }

    #[tokio::test]
    async fn keepalives_can_be_turned_off() {
        let stream = socket_with("keepalives=0").await;

        assert!(!SockRef::from(&stream).keepalive().unwrap());
    }
}
