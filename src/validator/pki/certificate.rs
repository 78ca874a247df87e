//! X.509 certificates and their thumbprints.

use std::fmt;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use x509_parser::extensions::GeneralName;
use x509_parser::oid_registry::OID_PKCS1_RSAENCRYPTION;
use x509_parser::parse_x509_certificate;
use x509_parser::x509::X509Version;

use super::key::{KeyError, PublicKey};
use crate::validator::encoding::{base64url, from_any_base64, from_hex, hex};
use crate::validator::text::{is_invisible, sanitize};

/// A certificate's SHA-1. It only names a key; nothing rests on its strength.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Thumbprint([u8; 20]);

impl Thumbprint {
    pub(crate) fn bytes(&self) -> &[u8; 20] {
        &self.0
    }

    /// Hashes a DER certificate, or a key that was published without one.
    pub(crate) fn of(der: &[u8]) -> Self {
        let mut bytes = [0; 20];
        bytes.copy_from_slice(digest(&SHA1_FOR_LEGACY_USE_ONLY, der).as_ref());
        Self(bytes)
    }

    /// Reads the base64 form in a token's `x5t`.
    pub(crate) fn from_x5t(text: &str) -> Option<Self> {
        from_any_base64(text)?.try_into().ok().map(Self)
    }

    /// Reads hexadecimal as Windows and OpenSSL show it, or an `x5t`.
    pub(crate) fn from_pasted(text: &str) -> Option<Self> {
        let hexadecimal = from_pasted_hex(text).and_then(|bytes| bytes.try_into().ok());
        hexadecimal.map(Self).or_else(|| Self::from_x5t(&without_filler(text)))
    }

    pub(crate) fn x5t(&self) -> String {
        base64url(self.0)
    }
}

/// Reads a digest in hexadecimal as Windows or OpenSSL shows it, with spaces, colons, hyphens or invisible marks.
pub(crate) fn from_pasted_hex(text: &str) -> Option<Vec<u8>> {
    from_hex(&without_filler(text).replace('-', ""))
}

fn without_filler(text: &str) -> String {
    text.replace(|c: char| c.is_whitespace() || c == ':' || c == '?' || is_invisible(c), "")
}

impl fmt::Display for Thumbprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex(&self.0).to_ascii_uppercase())
    }
}

/// The parts of an X.509 certificate that are used here. Parsing one does not validate its chain.
#[derive(Clone)]
pub(crate) struct Certificate {
    pub(crate) der: Vec<u8>,
    pub(crate) thumbprint: Thumbprint,
    pub(crate) subject: String,
    pub(crate) not_before: i64,
    pub(crate) not_after: i64,
    pub(crate) dns_names: Vec<String>,
    pub(crate) is_version_1: bool,
    subject_der: Vec<u8>,
    issuer_der: Vec<u8>,
    is_ca: bool,
    is_rsa: bool,
    key_bytes: Vec<u8>,
}

impl Certificate {
    /// Parses the DER certificate at the start of these bytes.
    pub(crate) fn parse(der: &[u8]) -> Option<Self> {
        let (rest, parsed) = parse_x509_certificate(der).ok()?;
        let der = &der[..der.len() - rest.len()];
        let key = parsed.public_key();
        let names = parsed.subject_alternative_name().ok().flatten();
        let names = names.iter().flat_map(|names| &names.value.general_names);
        Some(Self {
            der: der.to_vec(),
            thumbprint: Thumbprint::of(der),
            subject: sanitize(&parsed.subject().to_string()),
            not_before: parsed.validity().not_before.timestamp(),
            not_after: parsed.validity().not_after.timestamp(),
            dns_names: names.filter_map(dns_name).collect(),
            is_version_1: parsed.version() == X509Version::V1,
            subject_der: parsed.subject().as_raw().to_vec(),
            issuer_der: parsed.issuer().as_raw().to_vec(),
            // Version 1 cannot mark a CA, and old roots have that version.
            is_ca: parsed.is_ca()
                || (parsed.version() == X509Version::V1 && parsed.subject().as_raw() == parsed.issuer().as_raw()),
            is_rsa: key.algorithm.algorithm == OID_PKCS1_RSAENCRYPTION,
            key_bytes: key.subject_public_key.data.to_vec(),
        })
    }

    /// Returns the key, if it is an RSA key that may sign tokens.
    pub(crate) fn public_key(&self) -> Result<PublicKey, KeyError> {
        if self.is_rsa { PublicKey::from_pkcs1(&self.key_bytes) } else { Err(KeyError::NotRsa) }
    }

    /// Whether this is a certificate for that key, of whatever kind.
    pub(crate) fn holds(&self, key: &PublicKey) -> bool {
        self.key_bytes == key.as_bytes()
    }

    /// Whether this is a certificate for the key in that SubjectPublicKeyInfo, which ends with the key's bytes.
    pub(crate) fn holds_key_info(&self, info: &[u8]) -> bool {
        !self.key_bytes.is_empty() && info.ends_with(&self.key_bytes)
    }

    /// Whether both certificates are over one key.
    pub(crate) fn has_same_key(&self, other: &Self) -> bool {
        self.key_bytes == other.key_bytes
    }

    fn is_self_issued(&self) -> bool {
        self.subject_der == self.issuer_der
    }

    /// Whether this certificate issued the other.
    /// Names decide, since a wrong guess only withholds trust. Where both have one name, the signature decides.
    pub(crate) fn issued(&self, other: &Self) -> bool {
        other.issuer_der == self.subject_der && (!other.is_self_issued() || self.signed_another_key(other))
    }

    fn signed_another_key(&self, other: &Self) -> bool {
        let Ok((_, issuer)) = parse_x509_certificate(&self.der) else { return false };
        let Ok((_, other)) = parse_x509_certificate(&other.der) else { return false };
        issuer.public_key().raw != other.public_key().raw && other.verify_signature(Some(issuer.public_key())).is_ok()
    }
}

fn dns_name(name: &GeneralName<'_>) -> Option<String> {
    match name {
        GeneralName::DNSName(name) => Some(name.to_ascii_lowercase()),
        _ => None,
    }
}

/// Returns the certificates of one file without the CAs above them, in whatever order they came.
pub(crate) fn leaves(all: &[Certificate]) -> Vec<&Certificate> {
    // With a link of the chain missing, the root issued nothing in the file, and is still no leaf.
    let has_gap = |leaf: &Certificate| !leaf.is_self_issued() && !all.iter().any(|c| c.issued(leaf));
    let gaps: Vec<_> = all.iter().filter(|c| has_gap(c)).collect();
    let may_be_above = |candidate: &Certificate| {
        candidate.is_ca && gaps.iter().any(|gap| gap.der != candidate.der && !gap.issued(candidate))
    };
    all.iter().filter(|c| !issued_any(c, all) && !may_be_above(c)).collect()
}

/// Whether this certificate issued any of the others.
pub(crate) fn issued_any(certificate: &Certificate, all: &[Certificate]) -> bool {
    all.iter().any(|other| certificate.issued(other))
}
