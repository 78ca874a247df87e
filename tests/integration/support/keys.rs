//! RSA keys with self-signed certificates, made at run time.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rcgen::{CertificateParams, DnType, KeyPair, PKCS_RSA_SHA256, RsaKeySize};

pub const DAY: i64 = 86_400;

pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64
}

pub fn b64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// An RSA key pair and its self-signed certificate.
pub struct Key {
    pub pair: KeyPair,
    pub der: Vec<u8>,
    pub pem: String,
    pub private_pem: String,
    pub x5t: String,
    /// In upper-case hex.
    pub thumbprint: String,
    signer: RsaKeyPair,
}

/// The key of this name, the same one in every test. Its certificate also serves TLS for
/// `sp.example.test`, `localhost` and `127.0.0.1`, as its own CA.
pub fn key(name: &str) -> &'static Key {
    static ALL: LazyLock<Mutex<HashMap<String, &'static OnceLock<Key>>>> = LazyLock::new(Mutex::default);
    let slot = *ALL.lock().unwrap().entry(name.into()).or_insert_with(|| Box::leak(Box::default()));
    slot.get_or_init(|| {
        let pair = KeyPair::generate_rsa_for(&PKCS_RSA_SHA256, RsaKeySize::_2048).unwrap();
        Key::new(name, pair, now() - 400 * DAY, now() + 400 * DAY)
    })
}

impl Key {
    fn new(name: &str, pair: KeyPair, first: i64, last: i64) -> Self {
        let mut params =
            CertificateParams::new(["sp.example.test", "localhost", "127.0.0.1"].map(String::from)).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        let date = |seconds: i64| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(seconds as u64);
        params.not_before = date(first);
        params.not_after = date(last);
        let certificate = params.self_signed(&pair).unwrap();
        let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, certificate.der());
        Self {
            der: certificate.der().to_vec(),
            pem: certificate.pem(),
            private_pem: pair.serialize_pem(),
            x5t: b64(hash),
            thumbprint: hash.as_ref().iter().map(|byte| format!("{byte:02X}")).collect(),
            signer: RsaKeyPair::from_pkcs8(pair.serialized_der()).unwrap(),
            pair,
        }
    }

    /// The same key in another certificate.
    pub fn valid_between(&self, first: i64, last: i64) -> Self {
        Self::new("renewed", KeyPair::from_pem(&self.pair.serialize_pem()).unwrap(), first, last)
    }

    /// Appends the signature to `header.payload`.
    pub fn sign(&self, message: &str) -> String {
        let mut signature = vec![0; self.signer.public_modulus_len()];
        self.signer.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message.as_bytes(), &mut signature).unwrap();
        format!("{message}.{}", b64(signature))
    }
}
