//! Key files and published key documents. An input is a file; `run.sh` adds the forms that only OpenSSL writes.

use serde_json::json;

use super::support::assert_printable;
use super::world::{STRANGER, TRUSTED};
use crate::signing::signer::key_set;
use crate::validator::encoding::base64;
use crate::validator::pki::algorithm::Algorithm;
use crate::validator::pki::certificate::{Thumbprint, leaves};
use crate::validator::pki::key::{PrivateKey, PublicKey};
use crate::validator::pki::key_file::{KeyFile, pem};
use crate::validator::token::key_documents;

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let der = &TRUSTED.certificate.der;
    let text = pem("CERTIFICATE", der);
    vec![
        der.clone(),
        [&der[..], &STRANGER.certificate.der].concat(),
        base64(&text).into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.into(),
        format!(
            "<EntityDescriptor><KeyDescriptor><X509Certificate>{}</X509Certificate></KeyDescriptor></EntityDescriptor>",
            base64(der)
        )
        .into(),
        key_set([&**TRUSTED]).to_string().into(),
        TRUSTED.metadata("realm", None).to_string().into(),
        json!({"issuer": "https://idp.test", "jwks_uri": "https://idp.test/keys"}).to_string().into(),
    ]
}

pub(super) fn run(data: &[u8]) -> bool {
    PublicKey::from_der(data).iter().for_each(assert_strong);
    if let Some(thumbprint) = Thumbprint::from_pasted(&String::from_utf8_lossy(data)) {
        assert_eq!(Thumbprint::from_pasted(&thumbprint.to_string()), Some(thumbprint));
    }
    file(data) | document(data)
}

fn assert_strong(key: &PublicKey) {
    let is_strong = match key.algorithms() {
        [Algorithm::ES256] => key.as_bytes().len() == 65,
        [Algorithm::ES384] => key.as_bytes().len() == 97,
        [Algorithm::EdDSA] => key.as_bytes().len() == 32,
        _ => (256..=1024).contains(&key.components().0.len()),
    };
    assert!(is_strong, "a key of the wrong size");
}

fn file(data: &[u8]) -> bool {
    let Ok(file) = KeyFile::read_for_issuer(data, Some("password")) else { return false };
    for leaf in leaves(&file.certificates) {
        assert!(!file.certificates.iter().any(|other| leaf.issued(other)), "an authority counts as a leaf");
    }
    for certificate in &file.certificates {
        assert_printable(&certificate.subject);
        assert_eq!(certificate.thumbprint, Thumbprint::of(&certificate.der));
        certificate.public_key().iter().for_each(assert_strong);
    }
    for key in file.private_keys.iter().filter_map(|der| PrivateKey::from_der(der).ok()) {
        assert_strong(key.public());
        if let Ok(signature) = key.sign(b"message") {
            assert!(key.public().verifies(b"message", &signature), "a key signs, and its own half disagrees");
        }
    }
    true
}

fn document(data: &[u8]) -> bool {
    let Ok(document) = key_documents::parse(data) else { return false };
    let sets = [key_documents::metadata_keys(&document), key_documents::web_keys(&document)];
    for keys in sets.iter().flatten() {
        assert!((1..=32).contains(&keys.len()));
        keys.iter().for_each(|key| assert_strong(&key.key));
    }
    let discovery = key_documents::discovery(&document);
    assert!(!discovery.as_ref().is_ok_and(|found| found.iss.contains('@')), "it poses as an S2S issuer");
    discovery.is_ok() || sets.iter().any(Result::is_ok)
}
