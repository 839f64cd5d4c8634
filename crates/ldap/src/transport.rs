//! From a URL to an encrypted connection.

use std::io;

use ems_config::LdapUrl;
use ldap3::asn1::{PL, parse_tag};
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, StdStream};
use rustls::CertificateError;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{Client, Error, Result};

/// The extended request of RFC 4511, section 4.14.1, as message 1.
const START_TLS: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";

const EXTENDED_RESPONSE: u64 = 24;
const LONGEST_REPLY: usize = 512;

pub(crate) async fn open(client: &Client, url: &LdapUrl) -> Result<(LdapConnAsync, Ldap)> {
    let unreachable = |cause| client.error("url", format!("cannot connect to {url}: {cause}"));

    let connecting = TcpStream::connect((url.host.as_str(), url.port));
    let mut stream = connecting.await.map_err(unreachable)?;
    stream.set_nodelay(true).map_err(unreachable)?;

    let is_plain = !url.is_ldaps && client.settings.is_insecure;
    if !url.is_ldaps && !is_plain && !start_tls(&mut stream).await.unwrap_or(false) {
        let cause = format!(
            "{url} does not take StartTLS. Check the port, or use ldaps://. Only `insecure = \
             true` goes without encryption"
        );
        return Err(client.error("url", cause));
    }

    let stream = stream.into_std().map_err(unreachable)?;
    let settings = LdapConnSettings::new().set_std_stream(StdStream::Tcp(stream));
    let (scheme, settings) = if is_plain {
        ("ldap", settings)
    } else {
        ("ldaps", settings.set_config(client.tls()?))
    };

    let address = format!("{scheme}://{}", url.host);
    let opened = LdapConnAsync::with_settings(settings, &address).await;
    opened.map_err(|cause| failed_handshake(client, url, &cause))
}

/// Says whether the server agrees.
///
/// ldap3 could ask this too. But it takes a reply of any length and parses it recursively, so
/// anyone on the network could end the process with one that is deeply nested.
async fn start_tls(stream: &mut TcpStream) -> io::Result<bool> {
    stream.write_all(START_TLS).await?;

    let mut reply = Vec::new();
    let mut limited = stream.take(LONGEST_REPLY as u64);
    while limited.read_buf(&mut reply).await? > 0 {
        if let Some(is_agreed) = read_agreement(&reply) {
            return Ok(is_agreed);
        }
    }
    Ok(false)
}

/// `None` while more may come.
pub(crate) fn read_agreement(reply: &[u8]) -> Option<bool> {
    let message = match parse_tag(reply) {
        Ok(([], message)) => message,
        Err(cause) if cause.is_incomplete() => return None,
        _ => return Some(false),
    };

    let response = message
        .expect_constructed()
        .and_then(|parts| parts.into_iter().nth(1)?.match_id(EXTENDED_RESPONSE));
    let code = response.and_then(|response| response.expect_constructed()?.into_iter().next());

    Some(code.is_some_and(|code| code.payload == PL::P(vec![0])))
}

fn failed_handshake(client: &Client, url: &LdapUrl, cause: &LdapError) -> Error {
    let of_tls = match cause {
        LdapError::Io { source } => source.get_ref().and_then(|inner| inner.downcast_ref()),
        _ => None,
    };
    let Some(rustls::Error::InvalidCertificate(fault)) = of_tls else {
        let cause = format!(
            "{url} does not speak TLS ({cause}). Check the port, and that the server has a \
             certificate"
        );
        return client.error("url", cause);
    };

    match fault {
        CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
            let cause = format!("{url} has a certificate for another host: {fault}");
            client.error("url", cause)
        }
        CertificateError::UnknownIssuer | CertificateError::BadSignature => {
            let trusted = match client.settings.authorities {
                Some(_) => "no authority in that file",
                None => "it is not set, and no authority that the system trusts",
            };
            client.error(
                "ca_file",
                format!("{trusted} has signed the certificate of {url}"),
            )
        }
        CertificateError::Expired | CertificateError::ExpiredContext { .. } => {
            client.error("url", format!("the certificate of {url} has expired"))
        }
        _ => client.error(
            "ca_file",
            format!("the certificate of {url} is refused: {fault}"),
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AGREED: &[u8] = b"\x30\x0c\x02\x01\x01\x78\x07\x0a\x01\x00\x04\x00\x04\x00";

    #[test]
    fn a_part_of_the_agreement_is_no_answer_yet() {
        for length in 1..AGREED.len() {
            assert_eq!(read_agreement(&AGREED[..length]), None);
        }
        assert_eq!(read_agreement(AGREED), Some(true));
    }

    #[test]
    fn the_long_lengths_of_active_directory_are_read() {
        let reply = b"\x30\x84\0\0\0\x10\x02\x01\x01\x78\x84\0\0\0\x07\x0a\x01\x00\x04\x00\x04\x00";

        assert_eq!(read_agreement(reply), Some(true));
    }

    #[test]
    fn a_refusal_or_plain_text_after_the_agreement_is_none() {
        let mut refused = AGREED.to_vec();
        refused[9] = 2;

        assert_eq!(read_agreement(&refused), Some(false));
        assert_eq!(read_agreement(&[AGREED, AGREED].concat()), Some(false));
    }
}
