//! A certificate authority for one test.

use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair,
    PKCS_ECDSA_P256_SHA256, PKCS_ECDSA_P521_SHA512, SignatureAlgorithm,
};
use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{default_provider, kx_group};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::Client;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    /// For the clients and servers that it makes.
    provider: Arc<CryptoProvider>,
}

impl Authority {
    pub fn generate() -> Self {
        Self::with(&PKCS_ECDSA_P256_SHA256, default_provider())
    }

    /// Its keys are P-521, and its clients and servers insist on post-quantum key exchange.
    pub fn demanding() -> Self {
        let provider = CryptoProvider {
            kx_groups: vec![kx_group::X25519MLKEM768],
            ..default_provider()
        };
        Self::with(&PKCS_ECDSA_P521_SHA512, provider)
    }

    fn with(algorithm: &'static SignatureAlgorithm, provider: CryptoProvider) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(DnType::CommonName, "test authority");

        let key = KeyPair::generate_for(algorithm).unwrap();
        Self {
            issuer: CertifiedIssuer::self_signed(params, key).unwrap(),
            provider: Arc::new(provider),
        }
    }

    pub fn pem(&self) -> String {
        self.issuer.pem()
    }

    /// A certificate and its key, as PEM.
    pub fn issue(&self, host: &str) -> (String, String) {
        let key = KeyPair::generate_for(self.issuer.key().algorithm()).unwrap();
        let certificate = CertificateParams::new([host.to_owned()])
            .unwrap()
            .signed_by(&key, &self.issuer)
            .unwrap();
        (certificate.pem(), key.serialize_pem())
    }

    /// A certificate that is its own root and names its host only in the Common Name, as
    /// PostgreSQL's manual makes one.
    pub fn self_signed(host: &str) -> (String, String) {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, host);

        let key = KeyPair::generate().unwrap();
        let certificate = params.self_signed(&key).unwrap();
        (certificate.pem(), key.serialize_pem())
    }

    /// A client that trusts this authority alone.
    pub fn client(&self, url: &str) -> Client {
        let root = Certificate::from_der(self.issuer.der()).to_owned();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&[root]))
            .unversioned_rustls_crypto_provider(self.provider.clone())
            .build();
        Client::with_tls(url, tls)
    }

    pub fn server_config(&self, host: &str) -> Arc<rustls::ServerConfig> {
        let (certificate, key) = self.issue(host);
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();

        let config = rustls::ServerConfig::builder_with_provider(self.provider.clone())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .unwrap();
        Arc::new(config)
    }
}
