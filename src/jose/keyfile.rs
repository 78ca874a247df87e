//! Certificates and private keys in the forms that people save, told apart by content.

use std::fmt;

use cms::cert::CertificateChoices;
use cms::content_info::ContentInfo;
use cms::signed_data::SignedData;
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error as PfxError;
use pkcs8::der::{Decode, Encode};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};

use super::certificate::Certificate;
use super::encoding::{base64, from_any_base64};
use super::text;

#[derive(Default)]
pub struct KeyFile {
    pub certificates: Vec<Certificate>,
    /// DER: PKCS#8, PKCS#1 or SEC1.
    pub private_keys: Vec<Vec<u8>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum KeyFileError {
    Empty,
    Unknown,
    CutShort,
    Damaged,
    NeedsPassword,
    WrongPassword,
    LegacyEncryption,
    UnreadablePfx,
    OnlyPublicKey,
    SigningRequest,
}

impl KeyFileError {
    pub fn remedy(self) -> &'static str {
        match self {
            Self::Empty | Self::CutShort | Self::Damaged => "export or copy the file again",
            Self::Unknown => "use PEM, DER, base64, PKCS#7 or PFX, as Windows or OpenSSL exports it",
            Self::NeedsPassword => "give its `password`",
            Self::WrongPassword => "give the `password` that it was exported with",
            Self::LegacyEncryption => "export it as a PFX or as encrypted PKCS#8",
            Self::UnreadablePfx => "export it again with a password, as AES256-SHA256 or TripleDES-SHA1",
            Self::OnlyPublicKey => "use the certificate that holds this key",
            Self::SigningRequest => "use the certificate that the authority sent back",
        }
    }
}

impl fmt::Display for KeyFileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Empty => "is empty",
            Self::Unknown => "is neither a certificate nor a private key",
            Self::CutShort => "is cut short: a PEM block has no END line",
            Self::Damaged => "has a damaged PEM block",
            Self::NeedsPassword => "is protected by a password",
            Self::WrongPassword => "does not open with this password",
            Self::LegacyEncryption => "uses OpenSSL's old PEM encryption (Proc-Type)",
            Self::UnreadablePfx => "is a PFX that is damaged or uses an unknown cipher",
            Self::OnlyPublicKey => "is a bare public key, not a certificate",
            Self::SigningRequest => "is a certificate request, not a certificate",
        })
    }
}

impl KeyFile {
    pub fn read(bytes: &[u8], password: Option<&str>) -> Result<Self, KeyFileError> {
        let mut file = Self::default();
        // The binary forms first: a certificate's own bytes may hold text that looks like PEM.
        if !file.add_der(bytes, password)? {
            let text = text::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into());
            file.add_text(&text, password)?;
        }
        Ok(file)
    }

    fn add_text(&mut self, text: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        if text.trim().is_empty() {
            return Err(KeyFileError::Empty);
        }
        let mut instead = KeyFileError::Unknown;
        if !text.contains("-----BEGIN ") {
            let der = from_any_base64(text.trim().trim_matches('"')).ok_or(instead)?;
            self.add_der(&der, password)?;
        }
        for block in text.split("-----BEGIN ").skip(1) {
            let (label, rest) = block.split_once("-----").ok_or(KeyFileError::CutShort)?;
            let (body, _) = rest.split_once("-----END ").ok_or(KeyFileError::CutShort)?;
            if body.contains("Proc-Type") {
                return Err(KeyFileError::LegacyEncryption);
            } else if label.ends_with("PUBLIC KEY") {
                instead = KeyFileError::OnlyPublicKey;
            } else if label.ends_with("REQUEST") {
                instead = KeyFileError::SigningRequest;
            } else if !label.ends_with("PARAMETERS") && !label.ends_with("CRL") {
                let der = from_any_base64(&body.replace("\\r", "").replace("\\n", ""));
                if !self.add_der(&der.ok_or(KeyFileError::Damaged)?, password)? {
                    return Err(KeyFileError::Damaged);
                }
            }
        }
        match self.certificates.is_empty() && self.private_keys.is_empty() {
            true => Err(instead),
            false => Ok(()),
        }
    }

    /// Returns whether the bytes were of a known form.
    fn add_der(&mut self, der: &[u8], password: Option<&str>) -> Result<bool, KeyFileError> {
        if let Some(first) = Certificate::parse(der) {
            let mut rest = &der[first.der.len()..];
            self.add(first);
            while let Some(next) = Certificate::parse(rest) {
                rest = &rest[next.der.len()..];
                self.add(next);
            }
        } else if is_pfx(der) {
            self.add_pfx(der, password)?;
        } else if let Some(certificates) = pkcs7(der) {
            certificates.into_iter().for_each(|c| self.add(c));
        } else if let Ok(encrypted) = EncryptedPrivateKeyInfoRef::from_der(der) {
            let plain = encrypted.decrypt(password.unwrap_or_default());
            let plain = plain.map_err(|_| locked(password))?;
            self.private_keys.push(plain.as_bytes().to_vec());
        } else if is_private_key(der) {
            self.private_keys.push(der.to_vec());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn add_pfx(&mut self, der: &[u8], password: Option<&str>) -> Result<(), KeyFileError> {
        let open = |password| Pkcs12Archive::from_pkcs12(der, password);
        // One `password` serves all of an issuer's files, and some of them may have none.
        let opened = open(password.unwrap_or_default()).or_else(|e| open("").map_err(|_| e));
        let archive = opened.map_err(|error| match error {
            PfxError::MacError(_) | PfxError::UnpadError => locked(password),
            _ => KeyFileError::UnreadablePfx,
        })?;
        for entry in &archive.certs {
            let certificate = Certificate::parse(entry.cert.as_der());
            self.add(certificate.ok_or(KeyFileError::UnreadablePfx)?);
        }
        let keys = archive.keys.iter().map(|entry| entry.key.as_der().to_vec());
        self.private_keys.extend(keys);
        Ok(())
    }

    fn add(&mut self, certificate: Certificate) {
        if !self.certificates.iter().any(|c| c.der == certificate.der) {
            self.certificates.push(certificate);
        }
    }
}

fn locked(password: Option<&str>) -> KeyFileError {
    match password {
        Some(_) => KeyFileError::WrongPassword,
        None => KeyFileError::NeedsPassword,
    }
}

/// What follows the header of the outermost SEQUENCE.
fn sequence_body(der: &[u8]) -> Option<&[u8]> {
    match der {
        [0x30, length @ 0x81..=0x84, rest @ ..] => rest.get(usize::from(length & 0x7f)..),
        [0x30, 0..=0x80, rest @ ..] => Some(rest),
        _ => None,
    }
}

/// A PFX opens with version 3.
fn is_pfx(der: &[u8]) -> bool {
    matches!(sequence_body(der), Some([2, 1, 3, 0x30, ..]))
}

/// PKCS#8, PKCS#1, or SEC1 (version 1 and an OCTET STRING), which only TLS can use.
fn is_private_key(der: &[u8]) -> bool {
    PrivateKeyInfoRef::from_der(der).is_ok()
        || rsa::pkcs1::RsaPrivateKeyRef::from_der(der).is_ok()
        || matches!(sequence_body(der), Some([2, 1, 1, 4, ..]))
}

fn pkcs7(der: &[u8]) -> Option<Vec<Certificate>> {
    let signed: SignedData = ContentInfo::from_ber(der).ok()?.content.decode_as().ok()?;
    let read = |choice: &CertificateChoices| Certificate::parse(&choice.to_der().ok()?);
    signed.certificates?.0.iter().map(read).collect()
}

pub fn pem(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| base64(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}
