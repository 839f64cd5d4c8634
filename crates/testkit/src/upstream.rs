//! A service on loopback whose every byte a test decides.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use parking_lot::Mutex;
use serde_json::{Map, Value, json};

use crate::Authority;

pub trait Duplex: Read + Write + Send {}
impl<T: Read + Write + Send> Duplex for T {}

/// One request, with its connection.
pub struct Exchange<'a> {
    pub method: String,
    pub target: String,
    /// Names are in lower case.
    pub headers: Vec<(String, String)>,
    pub stream: &'a mut BufReader<Box<dyn Duplex>>,
}

impl Exchange<'_> {
    pub fn header(&self, name: &str) -> Option<&str> {
        let (_, value) = self.headers.iter().find(|(key, _)| key == name)?;
        Some(value)
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        let stream = self.stream.get_mut();
        stream.write_all(bytes.as_ref())?;
        stream.flush()
    }

    pub fn reply(&mut self, status: u16, body: &Value) -> io::Result<()> {
        let body = body.to_string();
        self.send(format!(
            "HTTP/1.1 {status} -\r\nContent-Type: application/json\r\n\
             Content-Length: {}\r\n\r\n{body}",
            body.len()
        ))
    }

    /// Copies the whole body, and fails if it breaks off.
    pub fn copy_body(&mut self, to: &mut impl Write) -> io::Result<u64> {
        if self.header("transfer-encoding").is_some() {
            return self.copy_chunks(to);
        }

        let length = match self.header("content-length") {
            Some(length) => length.parse().unwrap(),
            None => 0,
        };
        self.copy_exactly(length, to)?;
        Ok(length)
    }

    fn copy_chunks(&mut self, to: &mut impl Write) -> io::Result<u64> {
        let mut total = 0;
        loop {
            let size_line = read_line(self.stream)?;
            let length = u64::from_str_radix(&size_line, 16).map_err(io::Error::other)?;
            self.copy_exactly(length, to)?;
            total += length;

            let after_chunk = read_line(self.stream)?;
            if length == 0 || !after_chunk.is_empty() {
                return Ok(total);
            }
        }
    }

    fn copy_exactly(&mut self, length: u64, to: &mut impl Write) -> io::Result<()> {
        let copied = io::copy(&mut self.stream.by_ref().take(length), to)?;
        if copied < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    pub fn body(&mut self) -> io::Result<String> {
        let mut body = Vec::new();
        self.copy_body(&mut body)?;
        Ok(String::from_utf8_lossy(&body).into_owned())
    }

    /// Answers with the request as JSON. Repeated headers are joined by `|`.
    pub fn echo(&mut self) -> io::Result<()> {
        let mut headers = Map::new();
        for (name, value) in &self.headers {
            let joined = match headers.get(name).and_then(Value::as_str) {
                Some(earlier) => format!("{earlier}|{value}"),
                None => value.clone(),
            };
            headers.insert(name.clone(), joined.into());
        }

        let body = self.body()?;
        let request = json!({
            "method": self.method,
            "target": self.target,
            "headers": headers,
            "body": body,
        });
        self.reply(200, &request)
    }
}

/// It listens until the test that started it has ended, also if this value is dropped sooner.
pub struct Upstream {
    pub url: String,
    connections: Arc<AtomicUsize>,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Upstream {
    pub fn echo() -> Self {
        Self::start(|exchange| exchange.echo())
    }

    /// The connection is kept for another request unless `handler` returns an error.
    pub fn start(
        handler: impl Fn(&mut Exchange<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::listen("http", |stream| Box::new(stream), handler)
    }

    pub fn echo_over_tls(authority: &Authority, host: &str) -> Self {
        let config = authority.server_config(host);
        let wrap = move |stream| -> Box<dyn Duplex> {
            let connection = rustls::ServerConnection::new(config.clone()).unwrap();
            Box::new(rustls::StreamOwned::new(connection, stream))
        };
        Self::listen("https", wrap, |exchange| exchange.echo())
    }

    fn listen(
        scheme: &str,
        wrap: impl Fn(TcpStream) -> Box<dyn Duplex> + Send + 'static,
        handler: impl Fn(&mut Exchange<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let upstream = Self {
            url,
            connections: Arc::default(),
            requests: Arc::default(),
        };

        let has_test_ended = Stopper::for_this_test(&listener);
        let connections = upstream.connections.clone();
        let requests = upstream.requests.clone();
        let handler = Arc::new(handler);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                if has_test_ended.load(Ordering::SeqCst) {
                    return;
                }

                connections.fetch_add(1, Ordering::SeqCst);
                stream.set_nodelay(true).unwrap();

                let stream = wrap(stream);
                let requests = requests.clone();
                let handler = handler.clone();
                std::thread::spawn(move || serve_connection(stream, &requests, &*handler));
            }
        });

        upstream
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }

    /// The method and target of each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().clone()
    }
}

/// Closes a listener. All tests share one process, which may usually open only 1,024 files.
struct Stopper {
    address: SocketAddr,
    has_test_ended: Arc<AtomicBool>,
}

thread_local! {
    /// Each test has a thread of its own, whose end drops these.
    static STOPPERS: RefCell<Vec<Stopper>> = RefCell::default();
}

impl Stopper {
    fn for_this_test(listener: &TcpListener) -> Arc<AtomicBool> {
        let has_test_ended = Arc::<AtomicBool>::default();
        let stopper = Self {
            address: listener.local_addr().unwrap(),
            has_test_ended: has_test_ended.clone(),
        };

        STOPPERS.with_borrow_mut(|stoppers| stoppers.push(stopper));
        has_test_ended
    }
}

impl Drop for Stopper {
    fn drop(&mut self) {
        self.has_test_ended.store(true, Ordering::SeqCst);

        // It wakes the thread that listens.
        drop(TcpStream::connect(self.address));
    }
}

/// Ends with the first error, which closes the connection.
fn serve_connection(
    stream: Box<dyn Duplex>,
    requests: &Mutex<Vec<String>>,
    handler: impl Fn(&mut Exchange<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut exchange = read_head(&mut stream)?;
        let request = format!("{} {}", exchange.method, exchange.target);
        requests.lock().push(request);

        handler(&mut exchange)?;
    }
}

fn read_head(stream: &mut BufReader<Box<dyn Duplex>>) -> io::Result<Exchange<'_>> {
    let first = read_line(stream)?;
    let mut words = first.split(' ').map(str::to_owned);

    let mut headers = Vec::new();
    while let Some((name, value)) = read_line(stream)?.split_once(':') {
        headers.push((name.to_ascii_lowercase(), value.trim().to_owned()));
    }

    Ok(Exchange {
        method: words.next().unwrap_or_default(),
        target: words.next().unwrap_or_default(),
        headers,
        stream,
    })
}

fn read_line(stream: &mut impl BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    match stream.read_until(b'\n', &mut line)? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        _ => Ok(String::from_utf8_lossy(&line).trim_end().to_owned()),
    }
}
