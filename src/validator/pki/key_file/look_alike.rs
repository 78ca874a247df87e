//! Names the files that people take for a certificate or a key, and that must be converted first.

use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::prelude::FromDer;

use super::error::KeyFileError;
use crate::validator::pki::key::{KeyError, PublicKey};

/// The first bytes of a JKS and of a JCEKS file.
const JAVA_MAGIC: [[u8; 4]; 2] = [[0xfe, 0xed, 0xfe, 0xed], [0xce, 0xce, 0xce, 0xce]];
/// Fewer bytes than any key has.
const MIN_BYTES: usize = 32;

/// Tells what bytes of no usable form are.
pub(super) fn binary(bytes: &[u8]) -> Option<KeyFileError> {
    if JAVA_MAGIC.iter().any(|magic| bytes.starts_with(magic)) {
        Some(KeyFileError::JavaKeyStore)
    } else if bytes.starts_with(b"openssh-key-v1\0") {
        Some(KeyFileError::OpenSshKey)
    } else if X509CertificationRequest::from_der(bytes).is_ok() {
        Some(KeyFileError::SigningRequest)
    } else if PublicKey::from_der(bytes).err() != Some(KeyError::NotRsa) {
        Some(KeyFileError::OnlyPublicKey)
    } else {
        None
    }
}

/// Tells what a text with no PEM block is.
pub(super) fn text(text: &str) -> Option<KeyFileError> {
    let starts = |prefix| text.trim_start().starts_with(prefix);
    let words =
        || text.split(|c: char| c.is_ascii_whitespace() || ",;:-[]{}()@\"".contains(c)).filter(|w| !w.is_empty());
    let is_hex = |word: &str| word.trim_start_matches("0x").bytes().all(|byte| byte.is_ascii_hexdigit());
    let starts_as_der = words().next().is_some_and(|word| word.trim_start_matches("0x").starts_with("30"));
    if starts("PuTTY-User-Key-File") {
        Some(KeyFileError::PuttyKey)
    } else if ["ssh-rsa ", "ssh-ed25519 ", "ecdsa-sha2-", "---- BEGIN SSH2 PUBLIC"].into_iter().any(starts) {
        Some(KeyFileError::SshPublicKey)
    } else if starts_as_der && text.len() >= 2 * MIN_BYTES && words().all(is_hex) {
        Some(KeyFileError::HexBytes)
    } else if words().nth(MIN_BYTES).is_some() && words().all(|word| word.parse::<u8>().is_ok()) {
        Some(KeyFileError::DecimalBytes)
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_bytes_is_named_however_it_is_separated() {
        for separator in ["\r\n", " ", ", "] {
            let list = |bytes: [&str; 2]| format!("[{}]", bytes.repeat(40).join(separator));
            assert_eq!(text(&list(["48", "130"])), Some(KeyFileError::DecimalBytes));
            assert_eq!(text(&list(["30", "8A"])), Some(KeyFileError::HexBytes));
            assert_eq!(text(&list(["48", "256"])), None);
        }
        assert_eq!(text("48"), None);
    }
}
