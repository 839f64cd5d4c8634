//! From a TCP connection to a TLS session with PostgreSQL.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::{SslMode, Tls, binding};
use crate::error::Failure;

/// The message's length, and the code 1234 5679.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
const ALPN_PROTOCOL: &[u8] = b"postgresql";

pub(crate) struct Negotiator {
    connector: TlsConnector,
    name: ServerName<'static>,
    is_direct: bool,
}

pub(crate) enum Negotiated {
    Encrypted {
        stream: Box<TlsStream<TcpStream>>,
        binding: Option<Vec<u8>>,
    },
    /// The server has no TLS, and waits for a login in plain text.
    Declined(TcpStream),
}

impl Negotiator {
    pub(crate) fn new(tls: &Tls, host: Option<&str>, address: IpAddr) -> Result<Self, Failure> {
        let name = match host.map(|host| ServerName::try_from(host.to_owned())) {
            Some(Ok(name)) => name,
            _ if tls.mode == SslMode::VerifyFull => {
                return Err("sslmode=verify-full needs a host name or address in host".into());
            }
            _ => address.into(),
        };

        let mut config = tls.client_config()?;
        // Only then, since a proxy may refuse a protocol that it does not know.
        if tls.is_direct {
            config.alpn_protocols = vec![ALPN_PROTOCOL.to_vec()];
        }

        Ok(Self {
            connector: Arc::new(config).into(),
            name,
            is_direct: tls.is_direct,
        })
    }

    pub(crate) async fn negotiate(&self, mut socket: TcpStream) -> Result<Negotiated, Failure> {
        if !self.is_direct {
            socket.write_all(&SSL_REQUEST).await?;

            // One byte and no more, so that nothing sent in plain text passes for encrypted.
            match socket.read_u8().await {
                Ok(b'S') => {}
                Ok(b'N') => return Ok(Negotiated::Declined(socket)),
                Ok(_) => return Err("the answer to the request for TLS is an error".into()),
                Err(cause) => return Err(format!("the request for TLS failed: {cause}").into()),
            }
        }

        let connecting = self.connector.connect(self.name.clone(), socket);
        let stream = connecting.await.map_err(|cause| self.explain(&cause))?;

        let (_, session) = stream.get_ref();
        if self.is_direct && session.alpn_protocol() != Some(ALPN_PROTOCOL) {
            let message = "with sslnegotiation=direct, the server must confirm by ALPN that it is \
                           PostgreSQL, and it did not";
            return Err(message.into());
        }

        let certificate = session.peer_certificates().and_then(<[_]>::first);
        Ok(Negotiated::Encrypted {
            binding: certificate.and_then(|certificate| binding::end_point(certificate)),
            stream: Box::new(stream),
        })
    }

    fn explain(&self, cause: &io::Error) -> String {
        let is_hung_up = cause.kind() != io::ErrorKind::InvalidData;
        let cause = cause.to_string();

        // rustls has no variant of its own for this.
        if cause.contains("UnsupportedCertVersion") {
            return "the server's certificate is older than X.509 v3, which is needed; \
                    make it again with a subjectAltName"
                .to_owned();
        }
        // An older PostgreSQL hangs up, with no word of TLS.
        if self.is_direct && is_hung_up {
            return format!(
                "the TLS handshake failed ({cause}); sslnegotiation=direct needs PostgreSQL 17"
            );
        }
        format!("the TLS handshake failed: {cause}")
    }
}
