//! Reads certificates and private keys in the forms that people save, and tells the forms apart by content.

mod der;
mod error;

use cms::cert::CertificateChoices;
use cms::content_info::ContentInfo;
use cms::signed_data::SignedData;
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error as PfxError;
use pkcs8::der::{Decode, Encode};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};
use zeroize::Zeroizing;

use self::der::{encryption_scheme, first_value, has_indefinite_length, is_pfx, is_sec1, pfx_around};
pub(crate) use self::error::KeyFileError;
use super::certificate::Certificate;
use crate::validator::encoding::from_any_base64;
use crate::validator::text;

/// The certificates and private keys of one file, each listed once.
#[derive(Default)]
pub(crate) struct KeyFile {
    pub(crate) certificates: Vec<Certificate>,
    /// Each key is DER: PKCS#8, PKCS#1 or SEC1.
    pub(crate) private_keys: Vec<Zeroizing<Vec<u8>>>,
}

impl KeyFile {
    /// Reads PEM, DER, bare base64, PKCS#7 or PFX, or several of them joined together.
    pub(crate) fn read(bytes: &[u8], password: Option<&str>) -> Result<Self, KeyFileError> {
        let mut file = Self::default();
        // The binary forms first: a certificate's own bytes may hold text that looks like PEM.
        if !file.add_der(bytes, password)? {
            file.add_text(&ascii(bytes), password)?;
        }
        Ok(file)
    }

    /// Adds every PEM block, or the content of bare base64.
    fn add_text(&mut self, text: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        if text.trim().is_empty() {
            return Err(KeyFileError::Empty);
        }
        let mut error_if_empty = KeyFileError::Unknown;
        if text.matches("-----BEGIN").count() != text.matches("-----END").count() {
            return Err(KeyFileError::CutShort);
        }
        if !text.contains("-----BEGIN") {
            let inner =
                from_any_base64(text.trim().trim_matches('"')).map(Zeroizing::new).ok_or(KeyFileError::Unknown)?;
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
                error_if_empty = KeyFileError::OnlyPublicKey;
            } else if label.ends_with("REQUEST") {
                error_if_empty = KeyFileError::SigningRequest;
            } else if label.contains("OPENSSH") || label.contains("PGP") {
                return Err(KeyFileError::Unknown);
            } else if !label.ends_with("PARAMETERS") && !label.ends_with("CRL") {
                // A block that was copied out of JSON has its line ends as escapes.
                let without_returns = Zeroizing::new(body.replace("\\r", ""));
                let unescaped = Zeroizing::new(without_returns.replace("\\n", ""));
                let der = from_any_base64(&unescaped).map(Zeroizing::new);
                if !self.add_der(&der.ok_or(KeyFileError::Damaged)?, password)? {
                    return Err(KeyFileError::Damaged);
                }
            }
        }
        if self.certificates.is_empty() && self.private_keys.is_empty() { Err(error_if_empty) } else { Ok(()) }
    }

    /// Adds every DER value. Returns whether the bytes were of a known form.
    fn add_der(&mut self, mut bytes: &[u8], password: Option<&str>) -> Result<bool, KeyFileError> {
        let mut is_known = false;
        // Files are joined end to end, and editors add a line end.
        while let Some((der, rest)) = first_value(bytes)?
            && self.add_value(der, password)?
        {
            bytes = rest.trim_ascii_start();
            is_known = true;
        }
        if is_known && ascii(bytes).contains("-----BEGIN") {
            self.add_text(&ascii(bytes), password)?;
        }
        Ok(is_known)
    }

    /// Adds one DER value. Returns whether it was of a known form.
    fn add_value(&mut self, der: &[u8], password: Option<&str>) -> Result<bool, KeyFileError> {
        if let Some(certificate) = Certificate::parse(der) {
            self.add_certificate(certificate);
        } else if is_pfx(der) {
            self.add_pfx(der, password)?;
        } else if let Some(certificates) = pkcs7(der) {
            certificates.into_iter().for_each(|c| self.add_certificate(c));
        } else if let Some(scheme) = encryption_scheme(der) {
            self.add_encrypted_key(der, scheme, password)?;
        } else if is_private_key(der) {
            self.add_key(der);
        } else if has_indefinite_length(der) {
            return Err(KeyFileError::IndefiniteLengths);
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
                self.add_key(plain.map_err(|_| password_error(password))?.as_bytes());
                Ok(())
            }
            // A PFX's own 3DES and RC2, which .NET and Java also use for a key by itself.
            [12, 1, 3 | 6, ..] => {
                let pfx = pfx_around(der).map_err(|_| KeyFileError::Damaged)?;
                self.add_pfx(&pfx, password).map_err(|_| password_error(password))
            }
            _ => Err(KeyFileError::UnknownCipher),
        }
    }

    fn add_pfx(&mut self, der: &[u8], password: Option<&str>) -> Result<(), KeyFileError> {
        let open = |password| Pkcs12Archive::from_pkcs12(der, password);
        // One `password` serves all of an issuer's files, and some of them may have none.
        let opened = open(password.unwrap_or_default()).or_else(|e| open("").map_err(|_| e));
        let archive = opened.map_err(|error| match error {
            PfxError::MacError(_) | PfxError::UnpadError | PfxError::Pkcs5Error(_) => password_error(password),
            _ if has_indefinite_length(der) => KeyFileError::IndefiniteLengths,
            _ if password.is_some_and(|text| text.chars().any(|c| c > '\u{ffff}')) => KeyFileError::UnusablePassword,
            _ => KeyFileError::UnreadablePfx,
        })?;
        for entry in &archive.certs {
            let certificate = Certificate::parse(entry.cert.as_der());
            self.add_certificate(certificate.ok_or(KeyFileError::UnreadablePfx)?);
        }
        archive.keys.iter().for_each(|entry| self.add_key(entry.key.as_der()));
        Ok(())
    }

    fn add_key(&mut self, der: &[u8]) {
        if !self.private_keys.iter().any(|key| key.as_slice() == der) {
            self.private_keys.push(Zeroizing::new(der.to_vec()));
        }
    }

    fn add_certificate(&mut self, certificate: Certificate) {
        if !self.certificates.iter().any(|c| c.der == certificate.der) {
            self.certificates.push(certificate);
        }
    }
}

fn password_error(password: Option<&str>) -> KeyFileError {
    match password {
        Some(_) => KeyFileError::WrongPassword,
        None => KeyFileError::NeedsPassword,
    }
}

/// Keeps only ASCII, since nothing else has a meaning in PEM.
/// That also reads the mix of encodings that PowerShell's `>>` leaves.
fn ascii(bytes: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(text::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into()));
    text.retain(|c| c.is_ascii_graphic() || c.is_ascii_whitespace());
    text
}

/// Whether this is PKCS#8, PKCS#1, or SEC1, which only TLS can use.
fn is_private_key(der: &[u8]) -> bool {
    PrivateKeyInfoRef::from_der(der).is_ok() || rsa::pkcs1::RsaPrivateKeyRef::from_der(der).is_ok() || is_sec1(der)
}

fn pkcs7(der: &[u8]) -> Option<Vec<Certificate>> {
    let signed: SignedData = ContentInfo::from_ber(der).ok()?.content.decode_as().ok()?;
    let read = |choice: &CertificateChoices| Certificate::parse(&choice.to_der().ok()?);
    signed.certificates?.0.iter().map(read).collect()
}

/// Writes one PEM block.
pub(crate) fn pem(label: &str, der: &[u8]) -> String {
    let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
    pem::encode_config(&pem::Pem::new(label, der), config)
}
