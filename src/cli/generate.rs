//! New keys, ids and secrets.

use std::time::Duration;

use rcgen::{CertificateParams, DnType, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256, RsaKeySize};
use zeroize::Zeroizing;

use super::error::CliError;
use crate::system::clock;
use crate::system::random::{self, NoRandomness};
use crate::validator::encoding::{base64, guid};
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::{KeyError, PrivateKey};
use crate::validator::pki::key_file::pem;

const CERTIFICATE_LIFETIME: Duration = Duration::from_secs(2 * 365 * 86_400);
/// How long before now a certificate starts, for a peer whose clock is behind.
const BACKDATING: Duration = Duration::from_secs(86_400);

/// An RSA key with a self-signed certificate.
pub(super) struct GeneratedKey {
    pub(super) key: PrivateKey,
    pub(super) certificate: Certificate,
    pub(super) key_pem: Zeroizing<String>,
    pub(super) certificate_pem: String,
}

/// Why no key was made. None of the causes is the user's to fix.
#[derive(Debug, thiserror::Error)]
#[error("cannot make a key")]
pub(super) enum KeyGenerationError {
    Generate(#[from] rcgen::Error),
    UnusableKey(#[from] KeyError),
    UnreadableCertificate,
}

impl From<KeyGenerationError> for CliError {
    fn from(error: KeyGenerationError) -> Self {
        Self::failed(error)
    }
}

impl GeneratedKey {
    pub(super) fn new(common_name: &str) -> Result<Self, KeyGenerationError> {
        let pair = KeyPair::generate_rsa_for(&PKCS_RSA_SHA256, RsaKeySize::_2048)?;
        let now = rcgen::date_time_ymd(1970, 1, 1) + clock::since_1970();
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, common_name);
        params.not_before = now - BACKDATING;
        params.not_after = now + CERTIFICATE_LIFETIME;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
        let certificate = Certificate::parse(params.self_signed(&pair)?.der());
        let certificate = certificate.ok_or(KeyGenerationError::UnreadableCertificate)?;
        Ok(Self {
            key: PrivateKey::from_der(pair.serialized_der())?,
            key_pem: Zeroizing::new(pair.serialize_pem()),
            certificate_pem: pem("CERTIFICATE", &certificate.der),
            certificate,
        })
    }
}

/// Returns a random GUID. An id is no secret, so the quick generator serves.
pub(super) fn id() -> String {
    String::from_utf8_lossy(&guid(fastrand::u128(..))).into()
}

/// Returns 32 random bytes in base64, as ACS made secrets, but without the `+` and `/` that clients fail to escape.
pub(super) fn secret() -> Result<Zeroizing<String>, NoRandomness> {
    loop {
        let secret = Zeroizing::new(base64(Zeroizing::new(random::bytes::<32>()?).as_slice()));
        if !secret.contains(['+', '/']) {
            return Ok(secret);
        }
    }
}
