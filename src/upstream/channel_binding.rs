//! The channel binding `tls-server-end-point` (RFC 5929, section 4), which IIS's Extended Protection asks for.

use aws_lc_rs::digest::{self, Algorithm, SHA256, SHA384, SHA512};
use x509_parser::oid_registry::{
    OID_NIST_HASH_SHA384, OID_NIST_HASH_SHA512, OID_PKCS1_SHA384WITHRSA, OID_PKCS1_SHA512WITHRSA,
    OID_SIG_ECDSA_WITH_SHA384, OID_SIG_ECDSA_WITH_SHA512,
};
use x509_parser::signature_algorithm::SignatureAlgorithm;

/// The binding for a server's certificate: its hash, by the algorithm of the certificate's own signature.
pub(super) fn server_end_point(certificate: &[u8]) -> Box<[u8]> {
    // MD5 and SHA-1 give way to SHA-256.
    let algorithm = longer_hash(certificate).unwrap_or(&SHA256);
    [b"tls-server-end-point:", digest::digest(algorithm, certificate).as_ref()].concat().into()
}

/// The hash of the certificate's signature, if that is longer than SHA-256.
fn longer_hash(certificate: &[u8]) -> Option<&'static Algorithm> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let oid = match SignatureAlgorithm::try_from(&parsed.signature_algorithm) {
        Ok(SignatureAlgorithm::RSASSA_PSS(parameters)) => parameters.hash_algorithm_oid().to_owned(),
        _ => parsed.signature_algorithm.algorithm.to_owned(),
    };
    if [OID_PKCS1_SHA384WITHRSA, OID_SIG_ECDSA_WITH_SHA384, OID_NIST_HASH_SHA384].contains(&oid) {
        Some(&SHA384)
    } else {
        [OID_PKCS1_SHA512WITHRSA, OID_SIG_ECDSA_WITH_SHA512, OID_NIST_HASH_SHA512].contains(&oid).then_some(&SHA512)
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ECDSA_P384_SHA384, PKCS_ECDSA_P521_SHA512};

    use super::*;

    #[test]
    fn the_hash_is_that_of_the_signature() {
        for (signature, hash) in
            [(&PKCS_ECDSA_P256_SHA256, &SHA256), (&PKCS_ECDSA_P384_SHA384, &SHA384), (&PKCS_ECDSA_P521_SHA512, &SHA512)]
        {
            let certificate =
                CertificateParams::default().self_signed(&KeyPair::generate_for(signature).unwrap()).unwrap();
            let binding = server_end_point(certificate.der());
            assert_eq!(
                binding.strip_prefix(b"tls-server-end-point:"),
                Some(digest::digest(hash, certificate.der()).as_ref())
            );
        }
    }
}
