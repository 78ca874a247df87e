//! Trusting a server by the thumbprint of its very certificate (certificate pinning).

use std::sync::Arc;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, OtherError, SignatureScheme};

use super::error::NetworkError;
use crate::validator::pki::certificate::from_pasted_hex;

/// The SHA-1 or SHA-256 of a certificate.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CertificateDigest(Vec<u8>);

impl CertificateDigest {
    /// Reads hexadecimal as Windows or OpenSSL shows it, with spaces, colons or invisible marks.
    pub(crate) fn from_pasted(text: &str) -> Option<Self> {
        from_pasted_hex(text).filter(|bytes| matches!(bytes.len(), 20 | 32)).map(Self)
    }

    fn is_of(&self, certificate: &[u8]) -> bool {
        let algorithm = if self.0.len() == 20 { &SHA1_FOR_LEGACY_USE_ONLY } else { &SHA256 };
        digest(algorithm, certificate).as_ref() == self.0
    }
}

/// Accepts the listed certificates, whatever their names, dates, issuer or version, and no other.
/// The server must still prove that it holds the key.
#[derive(Debug)]
pub(super) struct ThumbprintVerifier {
    accepted: Vec<CertificateDigest>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ThumbprintVerifier {
    pub(super) fn new(accepted: &[CertificateDigest]) -> Self {
        Self { accepted: accepted.to_vec(), algorithms: default_provider().signature_verification_algorithms }
    }
}

impl ServerCertVerifier for ThumbprintVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.accepted.iter().any(|accepted| accepted.is_of(leaf)) {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(refusal(NetworkError::CertificateNotListed))
        }
    }

    /// In TLS 1.2 one scheme stands for several algorithms, since it names no curve.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key_info = public_key_info(leaf)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key_info).map_err(|_| CertificateError::BadEncoding)?;
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| *algorithms);
        if algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(refusal(NetworkError::HandshakeSignature))
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature_with_raw_key(message, &public_key_info(leaf)?, signed, &self.algorithms)
            .map_err(|_| refusal(NetworkError::HandshakeSignature))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn refusal(cause: NetworkError) -> rustls::Error {
    CertificateError::Other(OtherError(Arc::new(cause))).into()
}

/// The certificate's key. The parser of rustls would refuse an old certificate before it came to that.
fn public_key_info<'a>(leaf: &'a CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'a>, CertificateError> {
    let (_, parsed) = x509_parser::parse_x509_certificate(leaf).map_err(|_| CertificateError::BadEncoding)?;
    Ok(parsed.tbs_certificate.subject_pki.raw.into())
}
