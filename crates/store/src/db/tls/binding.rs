//! Channel binding, which ties a SCRAM login to the server's certificate (RFC 5929).

use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc5912 as known;

/// The certificate's hash, by the function that its signature uses. Ed25519 has none, and RSA-PSS
/// does not name it in its identifier.
pub(super) fn end_point(certificate: &[u8]) -> Option<Vec<u8>> {
    let parsed = Certificate::from_der(certificate).ok()?;

    let hash = match parsed.signature_algorithm.oid {
        known::SHA_224_WITH_RSA_ENCRYPTION | known::ECDSA_WITH_SHA_224 => {
            Sha224::digest(certificate).to_vec()
        }
        // SHA-256 stands in for the broken functions.
        known::MD_5_WITH_RSA_ENCRYPTION
        | known::SHA_1_WITH_RSA_ENCRYPTION
        | known::SHA_256_WITH_RSA_ENCRYPTION
        | known::ECDSA_WITH_SHA_256 => Sha256::digest(certificate).to_vec(),
        known::SHA_384_WITH_RSA_ENCRYPTION | known::ECDSA_WITH_SHA_384 => {
            Sha384::digest(certificate).to_vec()
        }
        known::SHA_512_WITH_RSA_ENCRYPTION | known::ECDSA_WITH_SHA_512 => {
            Sha512::digest(certificate).to_vec()
        }
        _ => return None,
    };
    Some(hash)
}
