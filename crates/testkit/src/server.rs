//! A running `ems-server`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Deref;

use rustix::process::Signal;

use crate::{Client, Finished, Process, Program, TIMEOUT, wait_for, wait_until};

pub struct Server {
    pub process: Process,
    /// `127.0.0.1:port`
    pub address: String,
    client: Client,
}

impl Server {
    /// Starts a server on a port of its own choosing.
    #[track_caller]
    pub fn start(program: Program) -> Self {
        let mut process = program.args(["--listen", "127.0.0.1:0"]).spawn();
        let url = wait_for("the server to listen", || {
            assert!(!process.has_exited(), "the server has exited");
            process.listening_url()
        });

        Self {
            process,
            address: url.split('/').nth(2).unwrap().to_owned(),
            client: Client::new(&url),
        }
    }

    /// The most memory that it has ever held, in MB.
    pub fn peak_memory(&self) -> u64 {
        let path = format!("/proc/{}/status", self.process.id());
        let status = std::fs::read_to_string(path).unwrap();

        let (_, rest) = status.split_once("VmHWM:").unwrap();
        let kilobytes: u64 = rest.split_whitespace().next().unwrap().parse().unwrap();
        kilobytes / 1000
    }

    /// The state that its metrics name.
    pub fn database_state(&self) -> String {
        let metrics = self.master().get("/_ems/metrics").is(200).text;

        let present = metrics.lines().find_map(|line| {
            let rest = line.strip_prefix("ems_database_state{state=\"")?;
            rest.strip_suffix("\"} 1")
        });
        present.unwrap().to_owned()
    }

    #[track_caller]
    pub fn wait_for_state(&self, state: &str) {
        wait_until(state, || self.database_state() == state);
    }

    pub fn log(&self) -> String {
        self.process.output().both()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(text, || self.log().contains(text));
    }

    /// Reloads the configuration by SIGHUP, and waits until that has happened.
    #[track_caller]
    pub fn reload(&self) {
        let reloads = || self.log().matches("the configuration was reloaded").count();
        let before = reloads();
        self.process.signal(Signal::HUP);
        wait_until("a reload", || reloads() > before);
    }

    #[track_caller]
    pub fn stop(mut self) -> Finished {
        self.process.signal(Signal::TERM);
        let finished = self.process.wait();
        assert_eq!(finished.code, Some(0), "{finished:#?}");
        finished
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream
    }

    /// Sends a request line and header lines just as they are, and returns the whole reply.
    pub fn raw(&self, request: &str, headers: &str) -> String {
        let mut stream = self.connect();
        // The server may close before it has read an oversized request.
        drop(write!(
            stream,
            "{request} HTTP/1.1\r\nHost: ems.test\r\nConnection: close\r\n{headers}\r\n"
        ));

        let mut reply = Vec::new();
        drop(stream.read_to_end(&mut reply));
        String::from_utf8_lossy(&reply).into_owned()
    }
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
