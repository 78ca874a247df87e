//! Public and private keys. A key fixes its algorithms, so no token can choose another.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey, PublicKeyComponents,
};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P384_SHA384_FIXED, ED25519, KeyPair, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256,
    RSA_PKCS1_SHA256, RsaKeyPair,
};
use jsonwebtoken::DecodingKey;
use jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER;
use rsa::pkcs1::der::asn1::UintRef;
use rsa::pkcs1::der::{Decode, Encode};
use rsa::pkcs1::{DecodeRsaPrivateKey, RsaPublicKeyRef};
use rsa::pkcs8::{DecodePrivateKey, EncodePrivateKey};
use rsa::traits::PublicKeyParts;
use zeroize::Zeroizing;

use super::algorithm::Algorithm;

/// The smallest RSA key that RFC 7518 allows.
const MIN_BITS: usize = 2048;
/// The largest RSA key that aws-lc verifies.
const MAX_BITS: usize = 8192;

/// Why a key cannot sign tokens. The message reads on from the name of the file or certificate.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum KeyError {
    #[error("has no usable RSA key, and tokens are signed with RS256")]
    NotRsa,
    #[error("has a key of {0} bits, and a key needs {MIN_BITS} to {MAX_BITS}")]
    Size(usize),
}

/// A signature or an encrypted token could not be made. The cryptographic library gives no cause.
#[derive(Debug, thiserror::Error)]
#[error("the key could not sign")]
pub(crate) struct SigningFailed;

/// A key that verifies signatures. It is an RSA key for RS256 alone, unless it comes from a JWK that says otherwise.
#[derive(Clone)]
pub(crate) struct PublicKey {
    /// PKCS#1 for an RSA key, and the point for a key on a curve.
    bytes: Vec<u8>,
    algorithms: Vec<Algorithm>,
    /// An RSA key, parsed once for RS256, which every S2S token has.
    parsed_rsa: Option<ParsedPublicKey>,
}

impl PublicKey {
    /// Reads an RSA key of an allowed size.
    pub(crate) fn from_pkcs1(der: &[u8]) -> Result<Self, KeyError> {
        let key = RsaPublicKeyRef::from_der(der).map_err(|_| KeyError::NotRsa)?;
        let modulus = key.modulus.as_bytes();
        let unused_bits = modulus.first().map_or(0, |top| top.leading_zeros());
        // aws-lc looks at the size only when it verifies.
        check_size(modulus.len() * 8 - unused_bits as usize)?;
        let parsed = ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, der);
        let parsed_rsa = Some(parsed.map_err(|_| KeyError::NotRsa)?);
        Ok(Self { bytes: der.to_vec(), algorithms: vec![Algorithm::RS256], parsed_rsa })
    }

    /// A key on the curve of ES256, ES384 or EdDSA. `None` if the bytes are no point of that curve.
    pub(crate) fn from_point(algorithm: Algorithm, point: Vec<u8>) -> Option<Self> {
        let parsed = match algorithm {
            Algorithm::ES256 => ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, &point),
            Algorithm::ES384 => ParsedPublicKey::new(&ECDSA_P384_SHA384_FIXED, &point),
            Algorithm::EdDSA => ParsedPublicKey::new(&ED25519, &point),
            _ => return None,
        };
        parsed.is_ok().then(|| Self { bytes: point, algorithms: vec![algorithm], parsed_rsa: None })
    }

    /// The same key for these algorithms, which must be of its own kind.
    pub(crate) fn with_algorithms(self, algorithms: &[Algorithm]) -> Self {
        Self { algorithms: algorithms.to_vec(), ..self }
    }

    /// Reads a bare RSA key, as SubjectPublicKeyInfo or PKCS#1.
    pub(crate) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let info = pkcs8::SubjectPublicKeyInfoRef::from_der(der);
        Self::from_pkcs1(info.map_or(der, |info| info.subject_public_key.raw_bytes()))
    }

    /// Builds an RSA key from its big-endian numbers.
    pub(crate) fn from_components(modulus: &[u8], exponent: &[u8]) -> Result<Self, KeyError> {
        let der = || {
            let key = RsaPublicKeyRef { modulus: UintRef::new(modulus)?, public_exponent: UintRef::new(exponent)? };
            key.to_der()
        };
        Self::from_pkcs1(&der().map_err(|_| KeyError::NotRsa)?)
    }

    pub(crate) fn algorithms(&self) -> &[Algorithm] {
        &self.algorithms
    }

    /// Whether this key made the signature, with any of its algorithms.
    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.algorithms.iter().any(|algorithm| self.verifies_with(*algorithm, message, signature))
    }

    /// Whether this key made the signature with this algorithm, and the algorithm is one of its own.
    pub(crate) fn verifies_with(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        if !self.algorithms.contains(&algorithm) {
            return false;
        }
        let key = match (&self.parsed_rsa, algorithm) {
            (Some(parsed), Algorithm::RS256) => return parsed.verify_sig(message, signature).is_ok(),
            (Some(_), _) => DecodingKey::from_rsa_der(&self.bytes),
            (None, Algorithm::EdDSA) => DecodingKey::from_ed_der(&self.bytes),
            (None, _) => DecodingKey::from_ec_der(&self.bytes),
        };
        // Named here, since the process's default provider panics in a program that enables a second one.
        let verifier = (DEFAULT_PROVIDER.verifier_factory)(&algorithm, &key);
        verifier.is_ok_and(|verifier| verifier.verify(message, &signature.to_vec()).is_ok())
    }

    /// Returns the key as a certificate holds it: PKCS#1 for RSA, and the point for a key on a curve.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The modulus and the exponent, big-endian. Both are empty for a key on a curve.
    pub(crate) fn components(&self) -> (&[u8], &[u8]) {
        let key = RsaPublicKeyRef::from_der(&self.bytes);
        key.map_or((&[], &[]), |key| (key.modulus.as_bytes(), key.public_exponent.as_bytes()))
    }

    /// Whether it is the same key, for the same algorithms. `==` asks only the first.
    pub(crate) fn verifies_like(&self, other: &Self) -> bool {
        self == other && self.algorithms == other.algorithms
    }

    /// Encrypts with RSA-OAEP and SHA-1, as JWE defines it.
    pub(crate) fn encrypt(&self, plaintext: &[u8]) -> Option<Vec<u8>> {
        let (n, e) = self.components();
        let key = OaepPublicEncryptingKey::new(PublicKeyComponents { n, e }.try_into().ok()?).ok()?;
        let mut ciphertext = vec![0; key.ciphertext_size()];
        Some(key.encrypt(&OAEP_SHA1_MGF1SHA1, plaintext, &mut ciphertext, None).ok()?.to_vec())
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

fn check_size(bits: usize) -> Result<(), KeyError> {
    match bits {
        MIN_BITS..=MAX_BITS => Ok(()),
        _ => Err(KeyError::Size(bits)),
    }
}

/// An RSA key that signs and decrypts. aws-lc holds it, and wipes it when it is dropped.
pub(crate) struct PrivateKey {
    pair: RsaKeyPair,
    public: PublicKey,
}

impl PrivateKey {
    /// Reads PKCS#8 or PKCS#1. `rsa` only converts here: its timing is not constant, so aws-lc signs.
    pub(crate) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let key = rsa::PrivateKey::from_pkcs8_der(der)
            .or_else(|_| rsa::PrivateKey::from_pkcs1_der(der))
            .map_err(|_| KeyError::NotRsa)?;
        check_size(key.n().bit_width() as usize)?;
        let pkcs8 = key.to_pkcs8_der().map_err(|_| KeyError::NotRsa)?;
        let pair = RsaKeyPair::from_pkcs8(pkcs8.as_bytes()).map_err(|_| KeyError::NotRsa)?;
        let public = PublicKey::from_pkcs1(pair.public_key().as_ref())?;
        Ok(Self { pair, public })
    }

    pub(crate) fn public(&self) -> &PublicKey {
        &self.public
    }

    /// Reverses [`PublicKey::encrypt`].
    pub(crate) fn decrypt(&self, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let key = PrivateDecryptingKey::from_pkcs8(self.pair.as_der().ok()?.as_ref()).ok()?;
        let key = OaepPrivateDecryptingKey::new(key).ok()?;
        let mut plaintext = Zeroizing::new(vec![0; key.min_output_size()]);
        Some(key.decrypt(&OAEP_SHA1_MGF1SHA1, ciphertext, &mut plaintext, None).ok()?.to_vec())
    }

    /// Signs with RS256.
    pub(crate) fn sign(&self, message: &[u8]) -> Result<Vec<u8>, SigningFailed> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        // RS256 is deterministic: aws-lc asks for a random source and does not use it.
        let unused = SystemRandom::new();
        self.pair.sign(&RSA_PKCS1_SHA256, &unused, message, &mut signature).map_err(|_| SigningFailed)?;
        Ok(signature)
    }
}
