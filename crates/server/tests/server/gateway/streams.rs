//! Bodies that are large, slow or never finished.

use std::io::{self, BufRead, BufReader, Write};
use std::sync::mpsc;
use std::time::Duration;

use ems_testkit::{RawRequest, Upstream, wait_until};
use serde_json::json;

use super::{LAST_CHUNK, event_source, hang_up};
use crate::public_gateway;

const GIB: u64 = 1 << 30;

fn write_a_gibibyte(to: &mut dyn Write) -> io::Result<()> {
    let mebibyte = vec![b'x'; 1 << 20];
    for _ in 0..1024 {
        to.write_all(&mebibyte)?;
    }
    Ok(())
}

#[test]
fn a_gibibyte_passes_each_way_in_little_memory() {
    let upstream = Upstream::start(|exchange| {
        let received = exchange.copy_body(&mut io::sink())?;
        exchange.send(format!(
            "HTTP/1.1 200 OK\r\nReceived: {received}\r\nContent-Length: {GIB}\r\n\r\n"
        ))?;
        write_a_gibibyte(exchange.stream.get_mut())
    });
    let (_site, server) = public_gateway(&upstream, "");
    let before = server.peak_memory();

    let mut connection = RawRequest::new("PUT /files")
        .header("Connection", "close")
        .header("Content-Length", GIB)
        .send(&server.address);
    write_a_gibibyte(connection.stream.get_mut()).unwrap();
    let head = connection.read_head();
    assert!(head.contains(&format!("\nreceived: {GIB}\n")), "{head:?}");

    // While this reader pauses, the upstream must be held back rather than buffered.
    std::thread::sleep(Duration::from_millis(500));
    let mut body = BufReader::with_capacity(1 << 16, connection.stream);
    assert_eq!(io::copy(&mut body, &mut io::sink()).unwrap(), GIB);

    let growth = server.peak_memory() - before;
    println!("the server grew by {growth} MB");
    assert!(growth < 30);
}

#[test]
fn an_upload_that_breaks_off_never_looks_complete() {
    let (report, bodies) = mpsc::channel();
    let upstream = Upstream::start(move |exchange| {
        report.send(exchange.body().ok()).unwrap();
        exchange.reply(200, &json!({}))
    });
    let (_site, server) = public_gateway(&upstream, "");

    let cases = [(LAST_CHUNK, Some("half")), ("", None)];
    for (number, (ending, seen)) in cases.into_iter().enumerate() {
        let connection = RawRequest::new("GET /a")
            .header("Transfer-Encoding", "chunked")
            .body(&format!("4\r\nhalf\r\n{ending}"))
            .send(&server.address);
        wait_until("the request", || upstream.requests().len() > number);

        drop(connection);

        assert_eq!(bodies.recv().unwrap().as_deref(), seen);
    }
}

#[test]
fn an_early_refusal_of_an_upload_arrives() {
    let upstream = Upstream::start(|exchange| {
        exchange.reply(413, &json!("too much"))?;
        hang_up()
    });
    let (_site, server) = public_gateway(&upstream, "");

    // The refusal races with the upload, so one round would show little.
    for _ in 0..20 {
        let mut upload = server.connect();
        let reply = BufReader::new(upload.try_clone().unwrap());
        std::thread::spawn(move || {
            let head = "PUT /early HTTP/1.1\r\nHost: x\r\nContent-Length: 20000000\r\n\r\n";
            upload.write_all(head.as_bytes())?;
            upload.write_all(&vec![0; 20_000_000])
        });

        let status_line = reply.lines().next().unwrap().unwrap();
        assert_eq!(status_line, "HTTP/1.1 413 Payload Too Large");
    }
}

#[test]
fn a_stalled_client_is_not_the_upstreams_fault() {
    let upstream = Upstream::echo();
    let (_site, server) = public_gateway(&upstream, "resources.Stalled.timeout = '200ms'");

    let reply = server.raw("PUT /stalled", "Content-Length: 4\r\n");

    assert!(reply.contains("did not arrive in time"));
}

#[test]
fn events_arrive_as_they_are_sent() {
    let (upstream, publish) = event_source();
    let (_site, server) = public_gateway(&upstream, "");

    let mut connection = RawRequest::new("GET /events").send(&server.address);
    assert_eq!(connection.read_line(), "HTTP/1.1 200 OK");

    let mut lines = connection.stream.lines().map(Result::unwrap);
    for event in ["data: one", "data: two"] {
        publish.send(event).unwrap();
        assert!(lines.any(|line| line == event));
    }
}
