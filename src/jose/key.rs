//! RSA keys, parsed once. A key has one algorithm, RS256, so no token can choose another.

use std::fmt;

use aws_lc_rs::rand::SystemRandom;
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

    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>, SigningFailed> {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        // RS256 is deterministic: aws-lc asks for a random source and does not use it.
        let unused = SystemRandom::new();
        self.pair.sign(&RSA_PKCS1_SHA256, &unused, message, &mut signature).map_err(|_| SigningFailed)?;
        Ok(signature)
    }
}
