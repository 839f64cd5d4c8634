//! TLS to PostgreSQL, with libpq's meanings for `sslmode` and `sslrootcert`.

mod verifier;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ems_domain::{Invalid, quoted};
use rustls::ClientConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::{self, PemObject};

use self::verifier::Verifier;
use crate::error::Failure;

/// The `sslrootcert` that stands for the system's authorities.
const SYSTEM: &str = "system";

/// The cryptography for all TLS in both programs.
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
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

impl SslMode {
    fn parse(name: &str) -> Result<Self, Invalid> {
        match name {
            "disable" => Ok(Self::Disable),
            "allow" => Ok(Self::Allow),
            "prefer" => Ok(Self::Prefer),
            "require" => Ok(Self::Require),
            "verify-ca" => Ok(Self::VerifyCa),
            "verify-full" => Ok(Self::VerifyFull),
            other => Err(Invalid(format!(
                "sslmode must be disable, allow, prefer, require, verify-ca or verify-full, not {}",
                quoted(other)
            ))),
        }
    }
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
        let default_mode = if uses_system { "verify-full" } else { "prefer" };
        let mode = mode.as_deref().unwrap_or(default_mode);

        if uses_system && mode != "verify-full" {
            return Err(Invalid::new(
                "sslrootcert=system needs sslmode=verify-full, \
                 since anyone can get such a certificate",
            ));
        }

        Ok(Self {
            mode: SslMode::parse(mode)?,
            root: root.map(PathBuf::from).or_else(default_root_file),
        })
    }

    /// Reads the root file each time, so that a renewed one needs no restart.
    pub(crate) fn client_config(&self) -> Result<ClientConfig, Failure> {
        let provider = crypto_provider();
        let verifier = Verifier {
            trusted: self.trusted_certificates()?,
            checks_name: self.mode == SslMode::VerifyFull,
            algorithms: provider.signature_verification_algorithms,
        };

        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        Ok(config)
    }

    /// As in libpq, a root file makes every mode check the chain.
    fn trusted_certificates(&self) -> Result<Option<Vec<CertificateDer<'static>>>, Failure> {
        let Some(path) = &self.root else {
            if self.mode >= SslMode::VerifyCa {
                let message = "this sslmode needs sslrootcert=FILE, sslrootcert=system \
                               or ~/.postgresql/root.crt";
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

fn default_root_file() -> Option<PathBuf> {
    let path = dirs::home_dir()?.join(".postgresql/root.crt");
    path.exists().then_some(path)
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    CertificateDer::pem_file_iter(path)?.collect()
}
