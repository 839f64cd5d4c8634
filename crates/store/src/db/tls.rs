//! TLS to PostgreSQL, with libpq's meanings for `sslmode` and `sslrootcert`. HTTPS shares its
//! cryptography, and LDAP its check of certificates.

mod binding;
mod negotiation;
mod p521;
mod verifier;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ems_domain::Invalid;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::{self, PemObject};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, SupportedProtocolVersion};

pub(super) use self::negotiation::{Negotiated, Negotiator};
use self::verifier::Verifier;
use crate::db::url::{Parameters, Warnings};
use crate::error::Failure;
use crate::platform::{self, LIBPQ_FOLDER};

/// The `sslrootcert` that stands for the system's authorities.
const SYSTEM: &str = "system";

/// The cryptography for all TLS in both programs.
pub fn crypto_provider() -> Arc<CryptoProvider> {
    let mut provider = rustls::crypto::aws_lc_rs::default_provider();
    provider.kx_groups.push(&p521::P521);
    Arc::new(provider)
}

/// The system's authorities, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
pub fn system_authorities() -> Result<Vec<CertificateDer<'static>>, Invalid> {
    let authorities = rustls_native_certs::load_native_certs().certs;
    if authorities.is_empty() {
        return Err(Invalid::new(
            "no certificate authority was found; install ca-certificates, or set SSL_CERT_FILE",
        ));
    }
    Ok(authorities)
}

/// For a server that one of these has signed, or that has one of them as its own. It takes a host
/// name in the Common Name, as OpenSSL's clients do.
pub fn client_tls_trusting(
    trusted: Vec<CertificateDer<'static>>,
) -> Result<ClientConfig, rustls::Error> {
    client_config(Some(trusted), true, rustls::DEFAULT_VERSIONS)
}

fn client_config(
    trusted: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    versions: &[&'static SupportedProtocolVersion],
) -> Result<ClientConfig, rustls::Error> {
    let provider = crypto_provider();
    let verifier = Verifier {
        trusted,
        checks_name,
        algorithms: provider.signature_verification_algorithms,
    };

    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(versions)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(builder.with_no_client_auth())
}

/// From the weakest to the strictest.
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
    /// Whether the handshake begins at once, without asking the server first.
    is_direct: bool,
    sends_name: bool,
    versions: Vec<&'static SupportedProtocolVersion>,
}

impl Tls {
    pub(crate) const OFF: Self = Self {
        mode: SslMode::Disable,
        root: None,
        is_direct: false,
        sends_name: false,
        versions: Vec::new(),
    };

    /// `is_required` is the old `PGREQUIRESSL`, which counts only where no mode is given.
    pub(super) fn new(
        given: &Parameters,
        is_required: bool,
        warnings: &Warnings,
    ) -> Result<Self, Invalid> {
        let uses_system = given.text("sslrootcert") == Some(SYSTEM);
        let mode = match given.text("sslmode") {
            Some("disable") => SslMode::Disable,
            Some("allow") => SslMode::Allow,
            Some("prefer") => SslMode::Prefer,
            Some("require") => SslMode::Require,
            Some("verify-ca") => SslMode::VerifyCa,
            Some(_) => SslMode::VerifyFull,
            None if uses_system => SslMode::VerifyFull,
            None if is_required => SslMode::Require,
            None => SslMode::Prefer,
        };

        if uses_system && mode != SslMode::VerifyFull {
            return Err(Invalid::new(
                "sslrootcert=system needs sslmode=verify-full, \
                 since anyone can get such a certificate",
            ));
        }

        // A server that cannot do it would be taken for one without TLS.
        let wants_direct = given.text("sslnegotiation") == Some("direct");
        let is_direct = wants_direct && mode >= SslMode::Require;
        if wants_direct && !is_direct {
            warnings.add(
                "sslnegotiation=direct is ignored",
                "it needs sslmode=require, verify-ca or verify-full",
            );
        }

        let root = given.path("sslrootcert").or_else(|| in_home("root.crt"));
        if root.is_some() && mode != SslMode::Disable && in_home("root.crl").is_some() {
            warnings.add(
                &format!("{LIBPQ_FOLDER}root.crl is ignored"),
                "ems reads no revocation list",
            );
        }

        Ok(Self {
            mode,
            root,
            is_direct,
            sends_name: given.text("sslsni") != Some("0"),
            versions: versions(given)?,
        })
    }

    /// Reads the root file each time, so that a renewed one needs no restart.
    fn client_config(&self) -> Result<ClientConfig, Failure> {
        let checks_name = self.mode == SslMode::VerifyFull;

        let mut config = client_config(self.trusted_certificates()?, checks_name, &self.versions)?;
        config.enable_sni = self.sends_name;
        Ok(config)
    }

    /// As in libpq, a root file makes every mode check the chain.
    fn trusted_certificates(&self) -> Result<Option<Vec<CertificateDer<'static>>>, Failure> {
        let Some(path) = &self.root else {
            if self.mode >= SslMode::VerifyCa {
                let message = format!(
                    "this sslmode needs sslrootcert=FILE, sslrootcert=system or \
                     {LIBPQ_FOLDER}root.crt"
                );
                return Err(message.into());
            }
            return Ok(None);
        };

        if path == Path::new(SYSTEM) {
            return Ok(Some(system_authorities()?));
        }

        let certificates = read_certificates(path).map_err(|cause| {
            let path = path.display();
            format!("the root certificate {path} cannot be read: {cause}")
        })?;
        Ok(Some(certificates))
    }
}

/// Those that rustls has, within the limits given.
fn versions(given: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, Invalid> {
    // The names sort as the versions do.
    let limit = |name, default: &str| given.text(name).unwrap_or(default).to_ascii_lowercase();
    let lowest = limit("ssl_min_protocol_version", "TLSv1.2");
    let highest = limit("ssl_max_protocol_version", "TLSv1.3");
    let allowed = lowest.as_str()..=highest.as_str();

    let versions: Vec<_> = [("tlsv1.3", &TLS13), ("tlsv1.2", &TLS12)]
        .into_iter()
        .filter(|(name, _)| allowed.contains(name))
        .map(|(_, version)| version)
        .collect();
    if versions.is_empty() {
        return Err(Invalid::new(
            "ssl_max_protocol_version must be at least TLSv1.2, and not below \
             ssl_min_protocol_version",
        ));
    }
    Ok(versions)
}

fn in_home(file: &str) -> Option<PathBuf> {
    let path = platform::libpq_folder()?.join(file);
    path.exists().then_some(path)
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    CertificateDer::pem_file_iter(path)?.collect()
}
