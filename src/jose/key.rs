//! RSA keys, parsed once. A key has one algorithm, RS256, so no token can choose another.

use std::fmt;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey, PublicKeyComponents,
};
use aws_lc_rs::signature::{KeyPair, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaKeyPair};
use rsa::pkcs1::der::asn1::UintRef;
use rsa::pkcs1::der::{Decode, Encode};
use rsa::pkcs1::{DecodeRsaPrivateKey, RsaPublicKeyRef};
use rsa::pkcs8::{DecodePrivateKey, EncodePrivateKey};
use rsa::traits::PublicKeyParts;

const MIN_BITS: usize = 2048;
/// The most that aws-lc verifies.
const MAX_BITS: usize = 8192;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum KeyError {
    NotRsa,
    Size(usize),
}

impl fmt::Display for KeyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotRsa => f.write_str("has no usable RSA key, and tokens are signed with RS256"),
            Self::Size(bits) => write!(f, "has a key of {bits} bits, and a key needs {MIN_BITS} to {MAX_BITS}"),
        }
    }
}

#[derive(Debug)]
pub struct SigningFailed;

#[derive(Clone)]
pub struct PublicKey {
    parsed: ParsedPublicKey,
    pkcs1: Vec<u8>,
}

impl PublicKey {
    pub fn from_pkcs1(der: &[u8]) -> Result<Self, KeyError> {
        let key = RsaPublicKeyRef::from_der(der).map_err(|_| KeyError::NotRsa)?;
        let modulus = key.modulus.as_bytes();
        let spare = modulus.first().map_or(0, |top| top.leading_zeros());
        // aws-lc looks at the size only when it verifies.
        check_size(modulus.len() * 8 - spare as usize)?;
        let parsed = ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, der);
        Ok(Self { parsed: parsed.map_err(|_| KeyError::NotRsa)?, pkcs1: der.to_vec() })
    }

    /// A bare public key, as SubjectPublicKeyInfo or PKCS#1.
    pub fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let info = pkcs8::SubjectPublicKeyInfoRef::from_der(der);
        Self::from_pkcs1(info.map_or(der, |info| info.subject_public_key.raw_bytes()))
    }

    pub fn from_components(modulus: &[u8], exponent: &[u8]) -> Result<Self, KeyError> {
        let der = || {
            let key = RsaPublicKeyRef { modulus: UintRef::new(modulus)?, public_exponent: UintRef::new(exponent)? };
            key.to_der()
        };
        Self::from_pkcs1(&der().map_err(|_| KeyError::NotRsa)?)
    }

    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.parsed.verify_sig(message, signature).is_ok()
    }

    pub fn pkcs1(&self) -> &[u8] {
        &self.pkcs1
    }

    /// The modulus and the exponent, big-endian.
    pub fn components(&self) -> (&[u8], &[u8]) {
        let key = RsaPublicKeyRef::from_der(&self.pkcs1);
        key.map_or((&[], &[]), |key| (key.modulus.as_bytes(), key.public_exponent.as_bytes()))
    }

    /// RSA-OAEP with SHA-1, as JWE defines it.
    pub fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>> {
        let (n, e) = self.components();
        let key = OaepPublicEncryptingKey::new(PublicKeyComponents { n, e }.try_into().ok()?).ok()?;
        let mut sealed = vec![0; key.ciphertext_size()];
        Some(key.encrypt(&OAEP_SHA1_MGF1SHA1, plain, &mut sealed, None).ok()?.to_vec())
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.pkcs1 == other.pkcs1
    }
}

fn check_size(bits: usize) -> Result<(), KeyError> {
    match bits {
        MIN_BITS..=MAX_BITS => Ok(()),
        _ => Err(KeyError::Size(bits)),
    }
}

pub struct PrivateKey {
    pair: RsaKeyPair,
    public: PublicKey,
}

impl PrivateKey {
    /// Reads PKCS#8 or PKCS#1. `rsa` only converts here: its timing is not constant, so aws-lc signs.
    pub fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let key = rsa::PrivateKey::from_pkcs8_der(der)
            .or_else(|_| rsa::PrivateKey::from_pkcs1_der(der))
            .map_err(|_| KeyError::NotRsa)?;
        check_size(key.n().bit_width() as usize)?;
        let pkcs8 = key.to_pkcs8_der().map_err(|_| KeyError::NotRsa)?;
        let pair = RsaKeyPair::from_pkcs8(pkcs8.as_bytes()).map_err(|_| KeyError::NotRsa)?;
        let public = PublicKey::from_pkcs1(pair.public_key().as_ref())?;
        Ok(Self { pair, public })
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    pub fn decrypt(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        let key = PrivateDecryptingKey::from_pkcs8(self.pair.as_der().ok()?.as_ref()).ok()?;
        let key = OaepPrivateDecryptingKey::new(key).ok()?;
        let mut plain = vec![0; key.min_output_size()];
        Some(key.decrypt(&OAEP_SHA1_MGF1SHA1, sealed, &mut plain, None).ok()?.to_vec())
    }

    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>, SigningFailed> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        // RS256 is deterministic: aws-lc asks for a random source and does not use it.
        let unused = SystemRandom::new();
        self.pair.sign(&RSA_PKCS1_SHA256, &unused, message, &mut signature).map_err(|_| SigningFailed)?;
        Ok(signature)
    }
}
