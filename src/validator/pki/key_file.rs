//! Reads certificates and private keys in the forms that people save, and tells the forms apart by content.

mod ber;
mod cipher;
mod der;
mod encrypted_pem;
mod error;
mod look_alike;
mod password;
mod pfx;
mod xml;

use cms::cert::CertificateChoices;
use cms::content_info::ContentInfo;
use cms::signed_data::SignedData;
use pkcs8::der::{Decode, Encode};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};
use zeroize::Zeroizing;

use self::der::{encryption_scheme, first_value, is_pfx, is_sec1, pfx_around};
use self::encrypted_pem::EncryptedPem;
pub(crate) use self::error::KeyFileError;
use self::xml::XmlKeys;
use super::certificate::Certificate;
use crate::validator::encoding::from_any_base64;
use crate::validator::text;
use crate::validator::text_fault::TextFault;

/// The certificates and private keys of one file, each listed once.
#[derive(Default)]
pub(crate) struct KeyFile {
    pub(crate) certificates: Vec<Certificate>,
    /// Each key is DER: PKCS#8, PKCS#1 or SEC1.
    pub(crate) private_keys: Vec<Zeroizing<Vec<u8>>>,
}

impl KeyFile {
    /// Reads PEM, DER, bare base64, PKCS#7 or PFX, or several of them joined together; or .NET's `RSAKeyValue`.
    pub(crate) fn read(bytes: &[u8], password: Option<&str>) -> Result<Self, KeyFileError> {
        let mut file = Self::default();
        // The binary forms first: a certificate's own bytes may hold text that looks like PEM.
        if !file.add_der(bytes, password)? {
            file.add_text(&ascii(bytes), password).map_err(|error| look_alike::binary(bytes).unwrap_or(error))?;
        }
        Ok(file)
    }

    /// Like `read`, for an issuer's certificates. These may also come as federation metadata, which says who signs
    /// tokens, and so must not make anyone a CA, a client or a device.
    pub(crate) fn read_for_issuer(bytes: &[u8], password: Option<&str>) -> Result<Self, KeyFileError> {
        Self::read(bytes, password).or_else(|error| {
            if error != KeyFileError::MisplacedMetadata {
                return Err(error);
            }
            // Not through `ascii`: without a character, a comment could end early and show a key.
            let keys = xml::read(&decoded(bytes)).map_err(|error| match (error, TextFault::find(bytes)) {
                (KeyFileError::MalformedXml { .. }, Some(fault)) => KeyFileError::Text(fault),
                _ => error,
            });
            let XmlKeys::SigningCertificates(certificates) = keys? else {
                return Err(KeyFileError::Unknown);
            };
            let mut file = Self::default();
            certificates.into_iter().for_each(|certificate| file.add_certificate(certificate));
            Ok(file)
        })
    }

    /// Adds every PEM block, or the content of XML or of bare base64.
    fn add_text(&mut self, text: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        if text.trim().is_empty() {
            return Err(KeyFileError::Empty);
        }
        if xml::is_federation_metadata(text) {
            return Err(KeyFileError::MisplacedMetadata);
        }
        if text.matches("-----BEGIN").count() != text.matches("-----END").count() {
            return Err(KeyFileError::CutShort);
        }
        if text.contains("-----BEGIN") {
            self.add_pem(text, password)
        } else if xml::is_known(text) {
            self.add_rsa_key_value(text)
        } else {
            self.add_base64(text, password).map_err(|error| look_alike::text(text).unwrap_or(error))
        }
    }

    fn add_pem(&mut self, text: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        let mut error_if_empty = KeyFileError::Unknown;
        for block in text.split("-----BEGIN").skip(1) {
            let (label, rest) = block.split_once("-----").ok_or(KeyFileError::CutShort)?;
            let (body, _) = rest.split_once("-----END").ok_or(KeyFileError::CutShort)?;
            if label.contains("OPENSSH") {
                return Err(KeyFileError::OpenSshKey);
            } else if label.ends_with("PUBLIC KEY") {
                error_if_empty = KeyFileError::OnlyPublicKey;
            } else if label.ends_with("REQUEST") {
                error_if_empty = KeyFileError::SigningRequest;
            } else if label.contains("PGP") {
                return Err(KeyFileError::Unknown);
            } else if !label.ends_with("PARAMETERS") && !label.ends_with("CRL") {
                self.add_block(body, password)?;
            }
        }
        if self.certificates.is_empty() && self.private_keys.is_empty() { Err(error_if_empty) } else { Ok(()) }
    }

    fn add_block(&mut self, body: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        // A block that was copied out of JSON has its line ends as escapes.
        let without_returns = Zeroizing::new(body.replace("\\r", ""));
        let body = Zeroizing::new(without_returns.replace("\\n", ""));
        if body.contains("Proc-Type") {
            let block = EncryptedPem::parse(&body)?;
            let open = |password: &str| block.decrypt(password).filter(|der| is_private_key(der));
            self.add_key(&password::try_each(password, |password| open(password).ok_or(KeyFileError::WrongPassword))?);
            return Ok(());
        }
        let der = from_any_base64(&body).map(Zeroizing::new).ok_or(KeyFileError::Damaged)?;
        if self.add_der(&der, password)? { Ok(()) } else { Err(KeyFileError::Damaged) }
    }

    fn add_rsa_key_value(&mut self, text: &str) -> Result<(), KeyFileError> {
        let XmlKeys::PrivateKey(der) = xml::read(text)? else { return Err(KeyFileError::OnlyPublicKey) };
        self.add_key(&der);
        Ok(())
    }

    fn add_base64(&mut self, text: &str, password: Option<&str>) -> Result<(), KeyFileError> {
        let inner = from_any_base64(text.trim().trim_matches('"')).map(Zeroizing::new).ok_or(KeyFileError::Unknown)?;
        if self.add_der(&inner, password)? {
            return Ok(());
        }
        // Secret stores show a whole file in base64.
        let inner_text = ascii(&inner);
        if inner_text.contains("-----BEGIN")
            || (xml::is_known(&inner_text) && !xml::is_federation_metadata(&inner_text))
        {
            return self.add_text(&inner_text, password);
        }
        Err(look_alike::binary(&inner).unwrap_or(KeyFileError::Unknown))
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
        } else if let Some(certificates) = pkcs7(der).or_else(|| pkcs7(&ber::to_der(der).ok()?.0)) {
            certificates.into_iter().for_each(|c| self.add_certificate(c));
        } else if let Some(scheme) = encryption_scheme(der) {
            self.add_encrypted_key(der, scheme, password)?;
        } else if is_private_key(der) {
            self.add_key(der);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn add_encrypted_key(&mut self, der: &[u8], scheme: &[u8], password: Option<&str>) -> Result<(), KeyFileError> {
        match scheme {
            // PBES2.
            [5, 13, ..] => {
                let key = EncryptedPrivateKeyInfoRef::from_der(der).ok().filter(is_affordable);
                let key = key.ok_or(KeyFileError::UnknownCipher)?;
                let open = |password: &str| key.decrypt(password).map_err(|_| KeyFileError::WrongPassword);
                self.add_key(password::try_each(password, open)?.as_bytes());
                Ok(())
            }
            // A PFX's own 3DES and RC2, which .NET and Java also use for a key by itself.
            [12, 1, 3 | 6, ..] => {
                let pfx = pfx_around(der).map_err(|_| KeyFileError::Damaged)?;
                // With no MAC, a wrong password may show only as a key that cannot be read.
                let open = |password: &str| pfx::open(&pfx, password).map_err(|_| KeyFileError::WrongPassword);
                password::try_each(password, open)?.keys.iter().for_each(|entry| self.add_key(entry.key.as_der()));
                Ok(())
            }
            _ => Err(KeyFileError::UnknownCipher),
        }
    }

    fn add_pfx(&mut self, der: &[u8], password: Option<&str>) -> Result<(), KeyFileError> {
        let archive = password::try_each(password, |password| pfx::open(der, password))?;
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

/// The public key in a file of .NET's `RSAKeyValue`, as PKCS#1.
pub(crate) fn xml_public_key(bytes: &[u8]) -> Option<Vec<u8>> {
    match xml::read(&ascii(bytes)) {
        Ok(XmlKeys::PublicKey(der)) => Some(der),
        _ => None,
    }
}

fn decoded(bytes: &[u8]) -> Zeroizing<String> {
    Zeroizing::new(text::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into()))
}

/// Whether a key's derivation takes bounded time and memory. The file chooses both.
fn is_affordable(key: &EncryptedPrivateKeyInfoRef<'_>) -> bool {
    const MAX_ITERATIONS: u32 = 10_000_000;
    const MAX_SCRYPT_BLOCKS: u64 = 1 << 21;
    let Some(kdf) = key.encryption_algorithm.pbes2().map(|scheme| &scheme.kdf) else { return false };
    kdf.pbkdf2().is_some_and(|kdf| kdf.iteration_count <= MAX_ITERATIONS)
        || kdf.scrypt().is_some_and(|kdf| {
            let blocks = kdf.cost_parameter.saturating_mul(u64::from(kdf.block_size) * u64::from(kdf.parallelization));
            kdf.cost_parameter >= 2 && (1..=MAX_SCRYPT_BLOCKS).contains(&blocks)
        })
}

/// Keeps only ASCII, since nothing else has a meaning in PEM.
/// That also reads the mix of encodings that PowerShell's `>>` leaves.
fn ascii(bytes: &[u8]) -> Zeroizing<String> {
    let mut text = decoded(bytes);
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
