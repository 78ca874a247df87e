//! Key files that a configuration names, and what can be wrong with them.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::files::{Content, FileBytes, Files};
use super::table::Table;
use super::value::{self, InvalidValue};
use crate::net::tls::{TrustRoots, root_store};
use crate::system::clock;
use crate::validator::pki::certificate::{Certificate, issued_any, leaves};
use crate::validator::pki::key::PrivateKey;
use crate::validator::pki::key_file::{KeyFile, KeyFileError};
use crate::validator::token::time::{format_duration, rfc3339};
use crate::validator::token::trust::TrustedKey;

/// How many seconds before a certificate expires the warnings start.
/// It is time enough to get a new one and hand it to every client.
pub(crate) const EXPIRY_NOTICE: i64 = 30 * 86_400;

/// A key file that has been parsed, with its path.
pub(crate) struct OpenedKeyFile {
    pub(crate) path: PathBuf,
    pub(crate) file: KeyFile,
}

impl From<KeyFileError> for InvalidValue {
    fn from(error: KeyFileError) -> Self {
        Self::new(error.to_string(), error.remedy())
    }
}

impl Files {
    /// Reads a file that the configuration names.
    pub(crate) fn bytes(&self, raw: &str) -> Result<FileBytes, InvalidValue> {
        let path = self.path(raw);
        match self.content(&path) {
            Content::Bytes(bytes) => Ok(bytes),
            Content::Missing if raw.contains('\\') => {
                Err(InvalidValue::new("does not exist", "this is no Windows machine: write the path with /"))
            }
            Content::Missing => {
                let base = std::path::absolute(self.base.join(".")).unwrap_or_else(|_| self.base.clone());
                Err(InvalidValue::new(
                    "does not exist",
                    format!("correct the path; a relative one starts at {}", base.display()),
                ))
            }
            Content::Unreadable(cause) => {
                Err(InvalidValue::new(format!("cannot be read: {cause}"), "name a file that this user may read"))
            }
        }
    }

    /// Whether this is an issuer's file that has been deleted since it was in force.
    /// Asking marks the file as one that a later load may withdraw.
    pub(crate) fn is_withdrawn(&self, raw: &str) -> bool {
        let path = self.path(raw);
        self.trusted.borrow_mut().insert(path.clone());
        let is_withdrawable = self.may_withdraw_any || self.withdrawable.contains(&path);
        self.withdrawn.contains(&path) || (is_withdrawable && self.content(&path) == Content::Missing)
    }

    /// Reads and parses a key file of any format.
    pub(crate) fn open(&self, raw: &str, password: Option<&str>) -> Result<OpenedKeyFile, InvalidValue> {
        let file = KeyFile::read(&self.bytes(raw)?, password)?;
        Ok(OpenedKeyFile { path: self.path(raw), file })
    }

    /// Opens one of an issuer's `certificates`, which may be federation metadata.
    pub(crate) fn open_for_issuer(&self, raw: &str, password: Option<&str>) -> Result<OpenedKeyFile, InvalidValue> {
        let file = KeyFile::read_for_issuer(&self.bytes(raw)?, password)?;
        has_certificates(&file)?;
        Ok(OpenedKeyFile { path: self.path(raw), file })
    }

    /// Opens a key file that must hold a certificate.
    pub(crate) fn with_certificates(&self, raw: &str, password: Option<&str>) -> Result<OpenedKeyFile, InvalidValue> {
        let opened = self.open(raw, password)?;
        has_certificates(&opened.file).map(|()| opened)
    }

    /// Opens a key file that must hold exactly one private key.
    pub(crate) fn with_private_key(&self, raw: &str, password: Option<&str>) -> Result<OpenedKeyFile, InvalidValue> {
        let opened = self.open(raw, password)?;
        has_one_key(&opened.file).map(|()| opened)
    }
}

pub(crate) fn has_certificates(file: &KeyFile) -> Result<(), InvalidValue> {
    if !file.certificates.is_empty() {
        Ok(())
    } else if file.private_keys.is_empty() {
        Err(InvalidValue::new("holds no certificate", "export it again"))
    } else {
        Err(InvalidValue::new(
            "is a private key, and a certificate belongs here",
            "name the certificate (.cer or .crt) instead",
        ))
    }
}

pub(crate) fn has_one_key(file: &KeyFile) -> Result<(), InvalidValue> {
    match file.private_keys.len() {
        0 => Err(InvalidValue::new(
            "holds no private key",
            "name the key's file, or a PFX that was exported with its private key",
        )),
        1 => Ok(()),
        _ => Err(InvalidValue::new("holds several private keys", "export the one that is meant by itself")),
    }
}

/// The certificates of a file that may sign tokens: of a chain, only the leaf.
pub(crate) fn token_keys(file: &KeyFile) -> Result<Vec<Arc<TrustedKey>>, InvalidValue> {
    let trusted = |certificate| TrustedKey::from_certificate(certificate).map(Arc::new);
    let leaves = leaves(&file.certificates);
    if leaves.is_empty() {
        return Err(InvalidValue::new(
            "holds only CA certificates",
            "name the certificate that signs the tokens, by itself",
        ));
    }
    let keys: Result<_, _> = leaves.into_iter().map(trusted).collect();
    keys.map_err(|error| InvalidValue::new(error.to_string(), "use a certificate with an RSA key of 2048 bits or more"))
}

/// Warns of a CA certificate that issued nothing in its file, since it may have been meant as a signer.
pub(crate) fn warn_if_left_out(table: &Table<'_>, opened: &OpenedKeyFile, offset: usize) {
    let all = &opened.file.certificates;
    let path = opened.path.display();
    let leaves = leaves(all);
    for unused in all.iter().filter(|c| !issued_any(c, all) && !leaves.iter().any(|leaf| leaf.der == c.der)) {
        let cause = format!("{} in {path} is taken for a CA certificate, and its tokens are refused", unused.subject);
        table.report.warn(offset, cause, "if it signs tokens, give it a file of its own");
    }
}

/// Warns if the file holds a private key and other users can read it.
pub(crate) fn warn_if_exposed(table: &Table<'_>, opened: &OpenedKeyFile, offset: usize) {
    if !opened.file.private_keys.is_empty() {
        warn_if_readable(table, &opened.path, "a private key", offset);
    }
}

/// Warns if other users can read a file. `what` names the secret in it.
pub(crate) fn warn_if_readable(table: &Table<'_>, path: &Path, what: &str, offset: usize) {
    if std::fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o044 != 0) {
        let path = path.display();
        table.report.warn(
            offset,
            format!("{path} holds {what} and is readable by other users"),
            format!("narrow its permissions: chmod 600 {path}"),
        );
    }
}

/// Warns of a certificate that has expired, expires soon or is not valid yet.
pub(crate) fn warn_of_dates(table: &Table<'_>, name: &str, (not_before, not_after): (i64, i64), offset: usize) {
    let now = clock::now();
    let (cause, remedy) = match not_after - now {
        ..0 => (format!("expired at {}", rfc3339(not_after)), "replace it; it is refused now"),
        _ if now < not_before => (format!("is not valid before {}", rfc3339(not_before)), "do not use it until then"),
        left @ ..EXPIRY_NOTICE => {
            (format!("expires in {}, at {}", format_duration(left), rfc3339(not_after)), "renew it before then")
        }
        _ => return,
    };
    table.report.warn(offset, format!("the certificate in {name} {cause}"), remedy);
}

/// Reads the CA certificates under a key such as `ca`. It gives `None` if the key is absent.
pub(crate) fn authorities(table: &Table<'_>, files: &Files, key: &str) -> TrustRoots {
    let takes_password = table.takes("password");
    let password = takes_password.then(|| table.value("password", value::password)).flatten();
    let read = |raw: &str| {
        let file =
            KeyFile::read(&files.bytes(raw)?, password.as_deref().map(String::as_str)).map_err(
                |error| match error {
                    KeyFileError::NeedsPassword if !takes_password => {
                        InvalidValue::new(error.to_string(), "export the CA's certificate by itself, as a .cer")
                    }
                    _ => error.into(),
                },
            )?;
        has_certificates(&file).and_then(|()| authorities_in(file))
    };
    let lists = table.many(key, read)?;
    table.require(key, "\"ca.cer\"");
    Some(lists.into_iter().flat_map(|item| item.value).collect())
}

/// The certificates of a file in DER, if TLS can use each as a CA.
pub(crate) fn authorities_in(file: KeyFile) -> Result<Vec<Vec<u8>>, InvalidValue> {
    let all: Vec<_> = file.certificates.into_iter().map(|certificate| certificate.der).collect();
    root_store(&all)
        .map(|_| all)
        .ok_or_else(|| InvalidValue::new("has a certificate that TLS cannot use", "export the CA's certificate again"))
}

/// The one private key of a file, for signing tokens.
pub(crate) fn signing_key(file: &KeyFile) -> Result<PrivateKey, InvalidValue> {
    has_one_key(file)?;
    let der = file.private_keys.first().map_or(&[][..], |key| key.as_slice());
    PrivateKey::from_der(der)
        .map_err(|error| InvalidValue::new(error.to_string(), "use an RSA key of 2048 bits or more"))
}

/// Of several certificates for this key, the one that lasts longest.
pub(crate) fn certificate_of<'a>(
    key: &PrivateKey,
    all: impl IntoIterator<Item = &'a Certificate>,
) -> Option<&'a Certificate> {
    let matching =
        all.into_iter().filter(|certificate| certificate.public_key().is_ok_and(|public| public == *key.public()));
    matching.max_by_key(|certificate| certificate.not_after)
}
