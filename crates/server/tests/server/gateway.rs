//! What passes the gateway, in both directions.

mod identity;
mod replies;
mod streams;
mod upgrades;
mod upstreams;

use std::sync::mpsc;

use std::io;
use std::net::TcpStream;

use ems_testkit::{Exchange, Server, Upstream};
use parking_lot::Mutex;
use tungstenite::protocol::Role;
use tungstenite::{ClientRequestBuilder, WebSocket};

pub(crate) const EVENT_STREAM: &str = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n";

/// A reply that lacks only its [`LAST_CHUNK`].
pub(crate) const HALF_A_REPLY: &str =
    "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n";
pub(crate) const LAST_CHUNK: &str = "0\r\n\r\n";

/// What an upstream's handler returns to close its connection.
pub(crate) fn hang_up() -> io::Result<()> {
    Err(io::ErrorKind::ConnectionAborted.into())
}

/// Sends back each message of a WebSocket, and answers any other request with [`Exchange::echo`].
pub(crate) fn echo_websocket(exchange: &mut Exchange<'_>) -> io::Result<()> {
    if exchange.header("upgrade") != Some("websocket") {
        return exchange.echo();
    }
    let Some(key) = exchange.header("sec-websocket-key") else {
        return exchange.echo();
    };

    let accept = tungstenite::handshake::derive_accept_key(key.as_bytes());
    exchange.send(format!(
        "HTTP/1.1 101 -\r\n\
         Connection: upgrade\r\n\
         Upgrade: websocket\r\n\
         Sec-WebSocket-Accept: {accept}\r\n\r\n"
    ))?;

    let mut socket = WebSocket::from_raw_socket(exchange.stream.get_mut(), Role::Server, None);
    while let Ok(message) = socket.read() {
        if socket.send(message).is_err() {
            break;
        }
    }
    hang_up()
}

pub(crate) fn open_websocket(server: &Server, token: &str) -> Option<WebSocket<TcpStream>> {
    let url = format!("ws://{}/chat", server.address).parse().unwrap();
    let request = ClientRequestBuilder::new(url).with_header("X-Embarcadero-Session-Token", token);

    let (socket, _) = tungstenite::client(request, server.connect()).ok()?;
    Some(socket)
}

/// An upstream whose event stream carries what is put into the sender.
pub(crate) fn event_source() -> (Upstream, mpsc::Sender<&'static str>) {
    let (publish, events) = mpsc::channel();
    let events = Mutex::new(events);

    let upstream = Upstream::start(move |exchange| {
        exchange.send(EVENT_STREAM)?;
        for event in events.lock().iter() {
            exchange.send(format!("{event}\n\n"))?;
        }
        Ok(())
    });

    (upstream, publish)
}

#[test]
fn a_rule_on_one_endpoint_gives_its_resource_a_spelling_and_a_label() {
    let upstream = Upstream::echo();
    let (_site, server) = crate::serve(&format!(
        "server.upstream = '{}'\nauthorization.'Stock.Get'.public = true",
        upstream.url
    ));

    server.get("/sTOCK").is(200);

    let metrics = server.master().get("/_ems/metrics").text;
    assert!(metrics.contains(r#"{endpoint="Stock.Get","#), "{metrics}");
}
