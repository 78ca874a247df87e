//! New keys and ids, and files that never overwrite.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rcgen::{CertificateParams, DnType, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256, RsaKeySize};

use super::CliError;
use crate::system::{clock, file, random};
use crate::validator::encoding::{base64, guid};
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PrivateKey;
use crate::validator::pki::key_file::pem;

const LIFE: Duration = Duration::from_secs(2 * 365 * 86_400);
/// For a peer whose clock is behind.
const BACKDATED: Duration = Duration::from_secs(86_400);

/// An RSA key with a self-signed certificate.
pub(crate) struct GeneratedKey {
    pub(crate) key: PrivateKey,
    pub(crate) certificate: Certificate,
    pub(crate) key_pem: String,
    pub(crate) certificate_pem: String,
}

impl GeneratedKey {
    pub(crate) fn new(name: &str) -> Result<Self, CliError> {
        let make = || {
            let pair = KeyPair::generate_rsa_for(&PKCS_RSA_SHA256, RsaKeySize::_2048).ok()?;
            let (mut params, now) =
                (CertificateParams::default(), rcgen::date_time_ymd(1970, 1, 1) + clock::since_1970());
            params.distinguished_name.push(DnType::CommonName, name);
            (params.not_before, params.not_after) = (now - BACKDATED, now + LIFE);
            params.key_usages = vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
            let certificate = Certificate::parse(params.self_signed(&pair).ok()?.der())?;
            Some(Self {
                key: PrivateKey::from_der(pair.serialized_der()).ok()?,
                key_pem: pair.serialize_pem(),
                certificate_pem: pem("CERTIFICATE", &certificate.der),
                certificate,
            })
        };
        make().ok_or_else(|| CliError::Failed("cannot make a key".into()))
    }
}

/// An id is no secret, so the quick generator serves.
pub(crate) fn id() -> String {
    String::from_utf8_lossy(&guid(fastrand::u128(..))).into()
}

pub(crate) struct NewFile<'a> {
    pub(crate) name: &'a str,
    pub(crate) content: &'a str,
    pub(crate) private: bool,
}

/// Writes all of these files or none, and never over another.
pub(crate) fn write_all(folder: &Path, files: &[NewFile<'_>]) -> Result<(), CliError> {
    let exists = |path: &Path| {
        CliError::Usage(format!("{} already exists, and is never overwritten; choose another place", path.display()))
    };
    if let Some(path) = files.iter().map(|file| folder.join(file.name)).find(|path| path.symlink_metadata().is_ok()) {
        return Err(exists(&path));
    }
    let failed = |path: &Path, error| {
        CliError::Usage(format!("cannot write {}: {error}; choose a folder that you may write", path.display()))
    };
    std::fs::create_dir_all(folder).map_err(|error| failed(folder, error))?;
    let mut written: Vec<PathBuf> = Vec::new();
    for NewFile { name, content, private } in files {
        let path = folder.join(name);
        if let Err(error) = file::create(&path, content.as_bytes(), if *private { 0o600 } else { 0o644 }) {
            written.iter().for_each(|path| drop(std::fs::remove_file(path)));
            return Err(failed(&path, error));
        }
        written.push(path);
    }
    Ok(())
}

/// 32 random bytes in base64, as ACS made them, but without the `+` and `/` that clients fail to escape.
pub(crate) fn secret() -> Result<String, CliError> {
    let mut draws = std::iter::from_fn(random::bytes::<32>).map(base64);
    draws.find(|text| !text.contains(['+', '/'])).ok_or_else(no_randomness)
}

pub(crate) fn no_randomness() -> CliError {
    CliError::Failed("the system gave no random bytes".into())
}
