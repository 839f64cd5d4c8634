//! TLS to PostgreSQL, with libpq's meanings for `sslmode` and `sslrootcert`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ems_domain::{Invalid, quoted};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use crate::error::Failure;

const SYSTEM: &str = "system";
const COMMON_NAME: x509_cert::der::oid::ObjectIdentifier =
    x509_cert::der::oid::ObjectIdentifier::new_unwrap("2.5.4.3");

/// The cryptography for all TLS in both programs.
#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with no more than a C compiler"
)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The system's authorities, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
pub fn system_authorities() -> Result<Vec<CertificateDer<'static>>, Invalid> {
    let found =
        Some(rustls_native_certs::load_native_certs().certs).filter(|certs| !certs.is_empty());
    found.ok_or_else(|| {
        Invalid::new(
            "no certificate authority was found; install ca-certificates, or set SSL_CERT_FILE",
        )
    })
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) mode: SslMode,
    root: Option<PathBuf>,
}

impl Tls {
    pub(crate) const OFF: Self = Self {
        mode: SslMode::Disable,
        root: None,
    };

    pub(crate) fn new(mode: Option<String>, root: Option<String>) -> Result<Self, Invalid> {
        let uses_system = root.as_deref() == Some(SYSTEM);
        let mode = match mode.as_deref().unwrap_or(if uses_system {
            "verify-full"
        } else {
            "prefer"
        }) {
            "verify-full" => SslMode::VerifyFull,
            _ if uses_system => {
                return Err(Invalid::new(
                    "sslrootcert=system needs sslmode=verify-full, since anyone can get such a certificate",
                ));
            }
            "verify-ca" => SslMode::VerifyCa,
            "require" => SslMode::Require,
            "prefer" => SslMode::Prefer,
            "allow" => SslMode::Allow,
            "disable" => SslMode::Disable,
            other => {
                return Err(Invalid(format!(
                    "sslmode must be disable, allow, prefer, require, verify-ca or verify-full, not {}",
                    quoted(other)
                )));
            }
        };
        let usual =
            || Some(dirs::home_dir()?.join(".postgresql/root.crt")).filter(|path| path.exists());
        Ok(Self {
            mode,
            root: root.map(PathBuf::from).or_else(usual),
        })
    }

    /// Reads the root file each time, so that a renewed one needs no restart.
    pub(crate) fn client_config(&self) -> Result<ClientConfig, Failure> {
        // As in libpq, a root file makes every mode check the chain.
        let trusted = match &self.root {
            Some(path) if path == Path::new(SYSTEM) => Some(system_authorities()?),
            Some(path) => {
                let read = CertificateDer::pem_file_iter(path)
                    .and_then(Iterator::collect::<Result<Vec<_>, _>>);
                Some(read.map_err(|cause| {
                    format!(
                        "the root certificate {} cannot be read: {cause}",
                        path.display()
                    )
                })?)
            }
            None if self.mode >= SslMode::VerifyCa => {
                return Err(
                    "this sslmode needs sslrootcert=FILE, sslrootcert=system or ~/.postgresql/root.crt"
                        .into(),
                );
            }
            None => None,
        };
        let provider = crypto_provider();
        let verifier = Verifier {
            trusted,
            checks_name: self.mode == SslMode::VerifyFull,
            algorithms: provider.signature_verification_algorithms,
        };
        let versions =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        Ok(versions
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth())
    }
}

#[derive(Debug)]
struct Verifier {
    /// `None` encrypts without knowing to whom, which is what the weaker modes ask for.
    trusted: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(trusted) = &self.trusted else {
            return Ok(ServerCertVerified::assertion());
        };
        let parsed = ParsedCertificate::try_from(own)?;
        let details = x509_cert::Certificate::from_der(own)
            .map_err(|_| CertificateError::BadEncoding)?
            .tbs_certificate;
        if trusted.contains(own) && details.issuer == details.subject {
            // A self-signed certificate as its own root, which libpq accepts and rustls does not.
            let [from, until] = [details.validity.not_before, details.validity.not_after]
                .map(|time| time.to_unix_duration().as_secs());
            if !(from..=until).contains(&now.as_secs()) {
                return Err(CertificateError::Expired.into());
            }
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
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, own, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, own, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// libpq falls back to the Common Name when the certificate has no alternative name of the host's kind.
fn common_name_matches(details: &x509_cert::TbsCertificate, host: &ServerName<'_>) -> bool {
    let is_address = matches!(host, ServerName::IpAddress(_));
    let is_of_kind = |name: &GeneralName| {
        if is_address {
            matches!(name, GeneralName::IpAddress(_))
        } else {
            matches!(name, GeneralName::DnsName(_))
        }
    };
    if !details
        .get::<SubjectAltName>()
        .is_ok_and(|names| names.is_none_or(|(_, names)| !names.0.iter().any(is_of_kind)))
    {
        return false;
    }
    let common_name = details
        .subject
        .0
        .iter()
        .flat_map(|part| part.0.iter())
        .find(|attribute| attribute.oid == COMMON_NAME);
    let host = host.to_str();
    common_name
        .and_then(|attribute| str::from_utf8(attribute.value.value()).ok())
        .is_some_and(|name| match name.strip_prefix("*.") {
            Some(parent) => {
                !is_address
                    && host
                        .split_once('.')
                        .is_some_and(|(_, own_parent)| own_parent.eq_ignore_ascii_case(parent))
            }
            None => name.eq_ignore_ascii_case(&host),
        })
}
