//! HTTPS, with a certificate that a reload can replace.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use arc_swap::ArcSwap;
use ems_config::{Loaded, WatchedFiles};
use ems_store::{crypto_provider, system_authorities};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use x509_cert::Version;
use x509_cert::der::Decode;

/// For the handlers of a program on this library. If that program enables rustls's `ring` feature,
/// rustls has two providers, and panics unless one of them is the default.
pub(crate) fn install_default_provider() {
    let provider = Arc::unwrap_or_clone(crypto_provider());

    // This fails if the program has made its own choice, which then stands.
    drop(provider.install_default());
}

/// Reads the configured certificate and key, and has both files watched. Only the server does this,
/// so that `emsctl` needs no right to read the key.
pub(crate) fn read_certificate(loaded: &mut Loaded) -> Result<Option<Arc<CertifiedKey>>> {
    let server = &loaded.settings.server;
    let (Some(cert_path), Some(key_path)) = (&server.tls_cert, &server.tls_key) else {
        return Ok(None);
    };

    // Both are read before either can fail, so that both are watched.
    let cert_pem = read(&mut loaded.watched_files, cert_path);
    let key_pem = read(&mut loaded.watched_files, key_path);

    let chain = parse_chain(&cert_pem?, cert_path)?;
    let key = parse_key(&key_pem?, key_path)?;
    check_usable(&chain[0], cert_path, key_path)?;

    let certified = pair(chain, key, cert_path, key_path)?;
    Ok(Some(Arc::new(certified)))
}

fn read(watched_files: &mut WatchedFiles, path: &Path) -> Result<Vec<u8>> {
    let content = watched_files.read(path);
    content.with_context(|| format!("cannot read {}", path.display()))
}

/// At least one certificate.
fn parse_chain(pem: &[u8], path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();

    let path = path.display();
    match parsed {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => bail!("{path} is not a complete certificate chain in PEM form"),
    }
}

fn parse_key(pem: &[u8], path: &Path) -> Result<PrivateKeyDer<'static>> {
    let path = path.display();
    match PrivateKeyDer::from_pem_slice(pem) {
        Ok(key) => Ok(key),
        Err(_) => bail!("{path} holds no unencrypted private key in PEM form"),
    }
}

fn check_usable(certificate: &CertificateDer<'_>, cert_path: &Path, key_path: &Path) -> Result<()> {
    let Err(cause) = ParsedCertificate::try_from(certificate) else {
        return Ok(());
    };

    let cert_path = cert_path.display();
    let key_path = key_path.display();

    if let Ok(found) = x509_cert::Certificate::from_der(certificate)
        && found.tbs_certificate.version != Version::V3
    {
        bail!(
            "the certificate in {cert_path} is older than X.509 v3, which is needed. Make it again \
             with an extension, for example `openssl req -x509 -key {key_path} -subj /CN=HOST \
             -addext subjectAltName=DNS:HOST -days 365 -out {cert_path}`; when an authority signs \
             it with `openssl x509 -req`, add -extfile"
        );
    }
    bail!("the certificate in {cert_path} cannot be used: {cause}")
}

fn pair(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    cert_path: &Path,
    key_path: &Path,
) -> Result<CertifiedKey> {
    let cert_path = cert_path.display();
    let key_path = key_path.display();

    let Ok(key) = crypto_provider().key_provider.load_private_key(key) else {
        bail!(
            "the key in {key_path} is of a kind that cannot be used; use RSA of 2048 to 8192 bits, \
             P-256, P-384, P-521 or Ed25519"
        );
    };

    let certified = CertifiedKey::new(chain, key);
    ensure!(
        certified.keys_match().is_ok(),
        "the key in {key_path} cannot be used with the certificate in {cert_path}, since they are \
         no pair. In a chain, the server's own certificate comes first"
    );
    Ok(certified)
}

#[derive(Debug)]
pub(crate) struct Certificate(ArcSwap<CertifiedKey>);

impl Certificate {
    pub(crate) fn new(first: Arc<CertifiedKey>) -> Arc<Self> {
        Arc::new(Self(ArcSwap::new(first)))
    }

    pub(crate) fn replace(&self, renewed: Arc<CertifiedKey>) {
        self.0.store(renewed);
    }

    pub(crate) fn server_config(self: &Arc<Self>) -> Result<ServerConfig> {
        let versions = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?;

        let builder = versions.with_no_client_auth();
        Ok(builder.with_cert_resolver(self.clone()))
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

/// For https upstreams.
pub(crate) fn client_config() -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(system_authorities()?);

    let versions = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?;
    Ok(versions.with_root_certificates(roots).with_no_client_auth())
}
