//! Checks the database's certificate as libpq would.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};
use x509_cert::der::Decode;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::{Certificate, TbsCertificate};

const COMMON_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.3");

#[derive(Debug)]
pub(super) struct Verifier {
    /// `None` encrypts without knowing to whom, which is what the weaker modes ask for.
    pub(super) trusted: Option<Vec<CertificateDer<'static>>>,
    pub(super) checks_name: bool,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(trusted) = &self.trusted else {
            return Ok(ServerCertVerified::assertion());
        };

        let parsed = ParsedCertificate::try_from(certificate)?;
        let details = Certificate::from_der(certificate)
            .map_err(|_| CertificateError::BadEncoding)?
            .tbs_certificate;

        if trusted.contains(certificate) && details.issuer == details.subject {
            // A self-signed certificate as its own root, which libpq accepts and rustls does not.
            require_valid_at(&details, now)?;
        } else {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(trusted.iter().cloned());
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &roots,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        }

        if self.checks_name && !common_name_matches(&details, host) {
            verify_server_name(&parsed, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn require_valid_at(details: &TbsCertificate, now: UnixTime) -> Result<(), CertificateError> {
    let from = details.validity.not_before.to_unix_duration().as_secs();
    let until = details.validity.not_after.to_unix_duration().as_secs();

    if !(from..=until).contains(&now.as_secs()) {
        return Err(CertificateError::Expired);
    }
    Ok(())
}

fn common_name_matches(details: &TbsCertificate, host: &ServerName<'_>) -> bool {
    if !may_use_common_name(details, host) {
        return false;
    }
    let Some(name) = common_name(details) else {
        return false;
    };

    let host_text = host.to_str();
    let Some(wildcard_parent) = name.strip_prefix("*.") else {
        return name.eq_ignore_ascii_case(&host_text);
    };

    // A wildcard stands for one label of a host name, and never for a part of an address.
    if is_address(host) {
        return false;
    }
    let Some((_, host_parent)) = host_text.split_once('.') else {
        return false;
    };
    host_parent.eq_ignore_ascii_case(wildcard_parent)
}

/// libpq falls back to the Common Name when the certificate has no alternative name of the host's
/// kind.
fn may_use_common_name(details: &TbsCertificate, host: &ServerName<'_>) -> bool {
    let alternatives = match details.get::<SubjectAltName>() {
        Ok(Some((_, SubjectAltName(alternatives)))) => alternatives,
        Ok(None) => return true,
        Err(_) => return false,
    };

    let is_of_hosts_kind = |name: &GeneralName| match name {
        GeneralName::IpAddress(_) => is_address(host),
        GeneralName::DnsName(_) => !is_address(host),
        _ => false,
    };
    !alternatives.iter().any(is_of_hosts_kind)
}

fn common_name(details: &TbsCertificate) -> Option<&str> {
    let mut attributes = details.subject.0.iter().flat_map(|part| part.0.iter());
    let attribute = attributes.find(|attribute| attribute.oid == COMMON_NAME)?;
    str::from_utf8(attribute.value.value()).ok()
}

fn is_address(host: &ServerName<'_>) -> bool {
    matches!(host, ServerName::IpAddress(_))
}
