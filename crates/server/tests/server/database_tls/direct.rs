//! `sslnegotiation=direct` and `sslsni`, against a stand-in, since PostgreSQL 17 may not be here.

use std::io::{self, Read, Write};
use std::net::TcpListener;

use ems_testkit::{Authority, Program, Site};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

/// Takes one connection, and refuses its login with an error that tells what the handshake held.
fn stand_in(authority: &Authority, knows_alpn: bool) -> u16 {
    let mut config = ServerConfig::clone(&authority.server_config("db.test"));
    if knows_alpn {
        config.alpn_protocols = vec![b"postgresql".to_vec()];
    }

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();

    std::thread::spawn(move || -> io::Result<()> {
        let session = ServerConnection::new(config.into()).unwrap();
        let mut stream = StreamOwned::new(session, listener.accept()?.0);

        let mut length = [0; 4];
        stream.read_exact(&mut length)?;
        stream.read_exact(&mut vec![0; u32::from_be_bytes(length) as usize - 4])?;

        let protocol = String::from_utf8_lossy(stream.conn.alpn_protocol().unwrap_or_default());
        let name = stream.conn.server_name().unwrap_or("nobody");
        let fields = format!("SFATAL\0C28000\0Ma login by {protocol} for {name}\0\0");

        let length = u32::try_from(fields.len() + 4).unwrap().to_be_bytes();
        stream.write_all(&[b"E", &length[..], fields.as_bytes()].concat())?;
        stream.flush()
    });
    port
}

fn db_status(site: &Site, port: u16, options: &str) -> Program {
    site.ctl("db status --database-url").arg(format!(
        "host=db.test hostaddr=127.0.0.1 port={port} user=ana sslmode=require \
         sslnegotiation=direct {options}"
    ))
}

#[test]
fn the_handshake_names_the_protocol_and_the_host() {
    let port = stand_in(&Authority::generate(), true);

    db_status(&Site::new(""), port, "").exits(1, "a login by postgresql for db.test");
}

#[test]
fn a_server_that_does_not_confirm_the_protocol_gets_no_login() {
    let port = stand_in(&Authority::generate(), false);

    db_status(&Site::new(""), port, "").exits(1, "must confirm by ALPN");
}

#[test]
fn sslsni_0_keeps_the_host_name_back() {
    let port = stand_in(&Authority::generate(), true);

    db_status(&Site::new(""), port, "sslsni=0").exits(1, "a login by postgresql for nobody");
}

#[test]
fn the_server_may_insist_on_post_quantum_key_exchange() {
    let port = stand_in(&Authority::demanding(), true);

    db_status(&Site::new(""), port, "").exits(1, "a login by postgresql");
}
