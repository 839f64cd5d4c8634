//! A file with the certificates of authorities, as PEM or in the binary form that Windows exports.

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::decode_text;
use crate::setting_value::Fault;

/// At least one.
pub(crate) fn parse(bytes: &[u8]) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let binary = CertificateDer::from(bytes.to_vec());
    if is_certificate(&binary) {
        return Ok(vec![binary]);
    }

    // Indented lines come with a copy from a web page or a YAML file.
    let text = decode_text(bytes).unwrap_or_default();
    let lines: Vec<_> = text.split(['\r', '\n']).map(str::trim).collect();
    let text = lines.join("\n");

    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    match parsed {
        Ok(found) if found.is_empty() => Err(
            "it holds no certificate. Export the authority's as X.509, either Base-64 or DER"
                .to_owned(),
        ),
        Ok(found) if found.iter().all(is_certificate) => Ok(found),
        _ => Err("a certificate in it is cut short or damaged".to_owned()),
    }
}

fn is_certificate(candidate: &CertificateDer<'_>) -> bool {
    RootCertStore::empty().add(candidate.clone()).is_ok()
}
