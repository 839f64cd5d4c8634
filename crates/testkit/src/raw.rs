//! Requests over a bare socket, for tests that decide each byte, or when to read the reply.

use std::fmt::Display;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::TIMEOUT;

/// A request whose parts are sent just as they are given.
#[must_use]
pub struct RawRequest {
    head: String,
    body: String,
}

impl RawRequest {
    /// An HTTP/1.1 request such as `GET /users`, with a `Host` and no other header.
    pub fn new(method_and_target: &str) -> Self {
        Self::http_1_1(method_and_target, "x")
    }

    pub fn http_1_1(method_and_target: &str, host: &str) -> Self {
        Self {
            head: format!("{method_and_target} HTTP/1.1\r\nHost: {host}\r\n"),
            body: String::new(),
        }
    }

    /// An HTTP/1.0 request, with no header.
    pub fn http_1_0(method_and_target: &str) -> Self {
        Self {
            head: format!("{method_and_target} HTTP/1.0\r\n"),
            body: String::new(),
        }
    }

    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.head += &format!("{name}: {value}\r\n");
        self
    }

    /// What follows the head. No header is added for it.
    pub fn body(mut self, body: &str) -> Self {
        self.body = body.to_owned();
        self
    }

    /// A body with its `Content-Length`.
    pub fn json(self, body: &Value) -> Self {
        let body = body.to_string();
        self.header("Content-Length", body.len()).body(&body)
    }

    /// Sends it on a new connection, and does not wait for the reply.
    #[track_caller]
    pub fn send(&self, address: &str) -> RawConnection {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();

        let mut connection = RawConnection {
            stream: BufReader::new(stream),
        };
        connection.write(format!("{}\r\n{}", self.head, self.body));
        connection
    }
}

/// The connection of a request that has begun. Dropping it hangs up.
pub struct RawConnection {
    pub stream: BufReader<TcpStream>,
}

impl RawConnection {
    /// Sends more of the request.
    #[track_caller]
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// The next line of the reply, without its ending.
    #[track_caller]
    pub fn read_line(&mut self) -> String {
        let line = self.stream.by_ref().lines().next();
        line.expect("the connection was closed").unwrap()
    }

    /// Reads the status line, and returns its code.
    #[track_caller]
    pub fn read_status(&mut self) -> u16 {
        let line = self.read_line();
        line.split(' ').nth(1).unwrap().parse().unwrap()
    }

    /// The lines up to the next blank one, in lower case, each ended by `\n`.
    #[track_caller]
    pub fn read_head(&mut self) -> String {
        let mut head = String::new();
        loop {
            let line = self.read_line();
            if line.is_empty() {
                return head;
            }
            head += &line.to_lowercase();
            head.push('\n');
        }
    }

    /// All that arrives until the other side closes the connection.
    #[track_caller]
    pub fn read_rest(mut self) -> String {
        let mut rest = String::new();
        self.stream.read_to_string(&mut rest).unwrap();
        rest
    }
}
