//! HTTPS, with a certificate that a reload can replace.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use arc_swap::ArcSwap;
use ems_config::Loaded;
use ems_store::{crypto_provider, system_authorities};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use x509_cert::Version;
use x509_cert::der::Decode;

/// Reads the configured certificate and key, and has both files watched. Only the server does this, so that
/// `emsctl` needs no right to read the key.
pub(crate) fn read_certificate(loaded: &mut Loaded) -> Result<Option<Arc<CertifiedKey>>> {
    let (Some(cert_path), Some(key_path)) = (
        &loaded.settings.server.tls_cert,
        &loaded.settings.server.tls_key,
    ) else {
        return Ok(None);
    };
    let mut read = |path: &Path| {
        loaded
            .watched_files
            .read(path)
            .with_context(|| format!("cannot read {}", path.display()))
    };
    let (cert_pem, key_pem) = (read(cert_path), read(key_path));
    let chain: Vec<_> = CertificateDer::pem_slice_iter(&cert_pem?)
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    ensure!(
        !chain.is_empty(),
        "{} is not a complete certificate chain in PEM form",
        cert_path.display()
    );
    let key = PrivateKeyDer::from_pem_slice(&key_pem?).map_err(|_| {
        anyhow!(
            "{} holds no unencrypted private key in PEM form",
            key_path.display()
        )
    })?;

    let cert_path = cert_path.display();
    let key_path = key_path.display();
    if let Err(cause) = ParsedCertificate::try_from(&chain[0]) {
        let version =
            x509_cert::Certificate::from_der(&chain[0]).map(|found| found.tbs_certificate.version);
        ensure!(
            version.is_err() || version == Ok(Version::V3),
            "the certificate in {cert_path} is older than X.509 v3, which is needed. Make it again with an extension, \
             for example `openssl req -x509 -key {key_path} -subj /CN=HOST -addext subjectAltName=DNS:HOST -days 365 \
             -out {cert_path}`; when an authority signs it with `openssl x509 -req`, add -extfile"
        );
        bail!("the certificate in {cert_path} cannot be used: {cause}");
    }

    let key = crypto_provider().key_provider.load_private_key(key).map_err(|_| {
        anyhow!("the key in {key_path} is of a kind that cannot be used; use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519")
    })?;
    let certified = CertifiedKey::new(chain, key);
    ensure!(
        certified.keys_match().is_ok(),
        "the key in {key_path} cannot be used with the certificate in {cert_path}, since they are no pair. In a chain, \
         the server's own certificate comes first"
    );
    Ok(Some(Arc::new(certified)))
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
        Ok(versions
            .with_no_client_auth()
            .with_cert_resolver(self.clone()))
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
