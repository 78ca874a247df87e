//! Certificates and private keys in the forms that people save, told apart by content.

mod der;

use std::fmt;

use cms::cert::CertificateChoices;
use cms::content_info::ContentInfo;
use cms::signed_data::SignedData;
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error as PfxError;
use pkcs8::der::{Decode, Encode};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};

use self::der::{encryption_scheme, first_value, has_open_length, is_pfx, is_sec1, pfx_around};
use super::certificate::Certificate;
use crate::validator::encoding::{base64, from_any_base64};
use crate::validator::text;

#[derive(Default)]
pub(crate) struct KeyFile {
    pub(crate) certificates: Vec<Certificate>,
    /// DER: PKCS#8, PKCS#1 or SEC1.
    pub(crate) private_keys: Vec<Vec<u8>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum KeyFileError {
    Empty,
    Unknown,
    CutShort,
    Damaged,
    NeedsPassword,
    WrongPassword,
    LegacyEncryption,
    UnknownCipher,
    UnreadablePfx,
    OpenLengths,
    UnusablePassword,
    OnlyPublicKey,
    SigningRequest,
}

impl KeyFileError {
    pub(crate) fn remedy(self) -> &'static str {
        match self {
            Self::Empty | Self::CutShort | Self::Damaged => "export or copy the file again",
            Self::Unknown => "use PEM, DER, base64, PKCS#7 or PFX, as Windows or OpenSSL exports it",
            Self::NeedsPassword => "give its `password`",
            Self::WrongPassword => "give the `password` that it was exported with",
            Self::LegacyEncryption | Self::UnknownCipher => "export it as a PFX, or as PKCS#8 encrypted with AES",
            Self::UnreadablePfx => "export it again with a password, as AES256-SHA256 or TripleDES-SHA1",
            Self::OpenLengths => "import it into Windows or OpenSSL, and export it from there",
            Self::UnusablePassword => "export it again with a password that has no emoji or the like",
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
            Self::CutShort => "is cut short",
            Self::Damaged => "has a damaged PEM block",
            Self::NeedsPassword => "is protected by a password",
            Self::WrongPassword => "does not open with this password",
            Self::LegacyEncryption => "uses OpenSSL's old PEM encryption (Proc-Type)",
            Self::UnknownCipher => "is a private key that is encrypted with an unsupported cipher",
            Self::UnreadablePfx => "is a PFX that is damaged or uses an unknown cipher",
            Self::OpenLengths => "is in BER with open lengths, as Firefox and some Java tools write",
            Self::UnusablePassword => "cannot be opened with a password that has a character beyond U+FFFF",
            Self::OnlyPublicKey => "is a bare public key, not a certificate",
            Self::SigningRequest => "is a certificate request, not a certificate",
        })
    }
}

impl KeyFile {
    pub(crate) fn read(bytes: &[u8], password: Option<&str>) -> Result<Self, KeyFileError> {
        let mut file = Self::default();
        // The binary forms first: a certificate's own bytes may hold text that looks like PEM.
        if !file.add_der(bytes, password)? {
            file.add_text(&ascii(bytes), password)?;
        }
        Ok(file)
    }

    fn add_text(&mut self, text: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        if text.trim().is_empty() {
            return Err(KeyFileError::Empty);
        }
        let mut instead = KeyFileError::Unknown;
        if text.matches("-----BEGIN").count() != text.matches("-----END").count() {
            return Err(KeyFileError::CutShort);
        }
        if !text.contains("-----BEGIN") {
            let inner = from_any_base64(text.trim().trim_matches('"')).ok_or(instead)?;
            // Secret stores show a whole PEM file in base64.
            if !self.add_der(&inner, password)? && ascii(&inner).contains("-----BEGIN") {
                return self.add_text(&ascii(&inner), password);
            }
        }
        for block in text.split("-----BEGIN").skip(1) {
            let (label, rest) = block.split_once("-----").ok_or(KeyFileError::CutShort)?;
            let (body, _) = rest.split_once("-----END").ok_or(KeyFileError::CutShort)?;
            if body.contains("Proc-Type") {
                return Err(KeyFileError::LegacyEncryption);
            } else if label.ends_with("PUBLIC KEY") {
                instead = KeyFileError::OnlyPublicKey;
            } else if label.ends_with("REQUEST") {
                instead = KeyFileError::SigningRequest;
            } else if label.contains("OPENSSH") || label.contains("PGP") {
                return Err(KeyFileError::Unknown);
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
    fn add_der(&mut self, mut bytes: &[u8], password: Option<&str>) -> Result<bool, KeyFileError> {
        let mut is_known = false;
        // Files are joined end to end, and editors add a line end.
        while let Some((der, rest)) = first_value(bytes)?
            && self.add_value(der, password)?
        {
            (bytes, is_known) = (rest.trim_ascii_start(), true);
        }
        if is_known && ascii(bytes).contains("-----BEGIN") {
            self.add_text(&ascii(bytes), password)?;
        }
        Ok(is_known)
    }

    fn add_value(&mut self, der: &[u8], password: Option<&str>) -> Result<bool, KeyFileError> {
        if let Some(certificate) = Certificate::parse(der) {
            self.add(certificate);
        } else if is_pfx(der) {
            self.add_pfx(der, password)?;
        } else if let Some(certificates) = pkcs7(der) {
            certificates.into_iter().for_each(|c| self.add(c));
        } else if let Some(scheme) = encryption_scheme(der) {
            self.add_encrypted_key(der, scheme, password)?;
        } else if is_private_key(der) {
            self.add_key(der);
        } else if has_open_length(der) {
            return Err(KeyFileError::OpenLengths);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn add_encrypted_key(&mut self, der: &[u8], scheme: &[u8], password: Option<&str>) -> Result<(), KeyFileError> {
        match scheme {
            // PBES2.
            [5, 13, ..] => {
                let key = EncryptedPrivateKeyInfoRef::from_der(der).map_err(|_| KeyFileError::UnknownCipher)?;
                let plain = key.decrypt(password.unwrap_or_default()).or_else(|_| key.decrypt(""));
                self.add_key(plain.map_err(|_| locked(password))?.as_bytes());
                Ok(())
            }
            // A PFX's own 3DES and RC2, which .NET and Java also use for a key by itself.
            [12, 1, 3 | 6, ..] => self.add_pfx(&pfx_around(der), password).map_err(|_| locked(password)),
            _ => Err(KeyFileError::UnknownCipher),
        }
    }

    fn add_pfx(&mut self, der: &[u8], password: Option<&str>) -> Result<(), KeyFileError> {
        let open = |password| Pkcs12Archive::from_pkcs12(der, password);
        // One `password` serves all of an issuer's files, and some of them may have none.
        let opened = open(password.unwrap_or_default()).or_else(|e| open("").map_err(|_| e));
        let archive = opened.map_err(|error| match error {
            PfxError::MacError(_) | PfxError::UnpadError | PfxError::Pkcs5Error(_) => locked(password),
            _ if has_open_length(der) => KeyFileError::OpenLengths,
            _ if password.is_some_and(|text| text.chars().any(|c| c > '\u{ffff}')) => KeyFileError::UnusablePassword,
            _ => KeyFileError::UnreadablePfx,
        })?;
        for entry in &archive.certs {
            let certificate = Certificate::parse(entry.cert.as_der());
            self.add(certificate.ok_or(KeyFileError::UnreadablePfx)?);
        }
        archive.keys.iter().for_each(|entry| self.add_key(entry.key.as_der()));
        Ok(())
    }

    fn add_key(&mut self, der: &[u8]) {
        if !self.private_keys.iter().any(|key| key == der) {
            self.private_keys.push(der.to_vec());
        }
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

/// Only ASCII means anything in PEM. Dropping the rest also reads the mix of encodings that PowerShell's `>>` leaves.
fn ascii(bytes: &[u8]) -> String {
    let text = text::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into());
    text.chars().filter(|c| c.is_ascii_graphic() || c.is_ascii_whitespace()).collect()
}

/// PKCS#8, PKCS#1, or SEC1, which only TLS can use.
fn is_private_key(der: &[u8]) -> bool {
    PrivateKeyInfoRef::from_der(der).is_ok() || rsa::pkcs1::RsaPrivateKeyRef::from_der(der).is_ok() || is_sec1(der)
}

fn pkcs7(der: &[u8]) -> Option<Vec<Certificate>> {
    let signed: SignedData = ContentInfo::from_ber(der).ok()?.content.decode_as().ok()?;
    let read = |choice: &CertificateChoices| Certificate::parse(&choice.to_der().ok()?);
    signed.certificates?.0.iter().map(read).collect()
}

pub(crate) fn pem(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| base64(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}
