//! Reads the broker's file of devices and users.

use std::path::Path;

use argon2::PasswordHash;
use foldhash::HashSet;

use super::accounts::{Account, Device, device_id, security_stamp};
use super::file::FileDirectory;
use super::key_credential::{NoTransportKey, UserKey};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::report::{Report, Severity};
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::toml_file;
use crate::config::value::{self, InvalidValue};
use crate::validator::encoding::from_any_base64;
use crate::validator::identity::fold;
use crate::validator::pki::certificate::leaves;
use crate::validator::pki::key::{KeyError, PublicKey};
use crate::validator::pki::key_file::xml_public_key;
use crate::validator::text;

const FILE: Schema = Schema { heading: "the directory file", keys: &["device", "user"] };
pub(crate) const DEVICE: Schema = Schema { heading: "[[device]]", keys: &["certificate", "transport_key", "enabled"] };
pub(crate) const USER: Schema = Schema { heading: "[[user]]", keys: &["upn", "password_hash", "keys", "enabled"] };

/// Reads the directory file. Its problems are reported at the line that names it, each with its line in that file too.
pub(super) fn read(broker: &Table<'_>, files: &Files) -> Option<FileDirectory> {
    let (path, bytes) = broker.value("directory", |raw| Ok((files.path(raw), files.bytes(raw)?)))?;
    key_files::warn_if_readable(broker, &path, "password hashes", broker.offset_of("directory"));
    let folder = path.parent()?;
    let reader = DirectoryFileReader { files, folder: folder.strip_prefix(&files.base).unwrap_or(folder) };
    let (directory, problems) = toml_file::read(&path, &bytes, &FILE, broker.report.schemas, |root| reader.read(root));
    for problem in problems {
        let add = if problem.severity == Severity::Error { Report::error } else { Report::warn };
        add(
            broker.report,
            broker.offset_of("directory"),
            format!("{}: {}", problem.place(), problem.cause),
            problem.remedy,
        );
    }
    directory
}

/// Reads the tables of a directory file, and the key files that they name.
struct DirectoryFileReader<'a> {
    files: &'a Files,
    /// The folder of the directory file, which its paths are relative to.
    folder: &'a Path,
}

impl DirectoryFileReader<'_> {
    fn read(&self, root: &Table<'_>) -> FileDirectory {
        let mut directory = FileDirectory::default();
        self.add_devices(root, &mut directory);
        self.add_users(root, &mut directory);
        directory
    }

    fn add_devices(&self, root: &Table<'_>, directory: &mut FileDirectory) {
        let mut seen = HashSet::default();
        for table in root.tables("device", &DEVICE) {
            table.require("certificate", "\"device.cer\"");
            let certificate = table.value("certificate", |raw| self.unless_deleted(raw, device));
            let transport_key = table.value("transport_key", |raw| self.unless_deleted(raw, public_key));
            let is_enabled = table.flag("enabled").unwrap_or(true);
            let Some((id, certificate_key)) = certificate.flatten() else { continue };
            if !seen.insert(id.clone()) {
                table.error("certificate", "this device is listed twice", "remove one entry");
            } else if is_enabled {
                let transport_key = transport_key.unwrap_or(Some(certificate_key)).ok_or(NoTransportKey::Deleted);
                directory.devices.insert(id, Device { transport_key });
            }
        }
    }

    fn add_users(&self, root: &Table<'_>, directory: &mut FileDirectory) {
        let mut seen = HashSet::default();
        for table in root.tables("user", &USER) {
            table.require("upn", "\"jane@example.test\"");
            let hash = table.value("password_hash", password_hash).unwrap_or_default();
            let is_enabled = table.flag("enabled").unwrap_or(true);
            let keys: Vec<_> =
                table.many("keys", |raw| self.unless_deleted(raw, public_key)).map(values).unwrap_or_default();
            let Some(upn) = table.value("upn", value::word) else { continue };
            if is_enabled && !table.has_key_or_typo("password_hash") && !table.has_key_or_typo("keys") {
                table.report.warn(table.start, format!("user {upn} cannot sign in"), "add `password_hash` or `keys`");
            }
            if directory.dummy_hash.is_empty() {
                directory.dummy_hash.clone_from(&hash);
            }
            let name = fold::strict(&upn).into_owned();
            if !seen.insert(name.clone()) {
                table.error("upn", format!("user {upn} is listed twice"), "merge the two entries");
            } else if is_enabled {
                let keys = keys.into_iter().flatten().map(UserKey::new).collect();
                let account = Account {
                    upn,
                    security_stamp: security_stamp(hash.as_bytes()),
                    takes_unstamped: true,
                    credential_ref: hash,
                    keys,
                    ..Account::default()
                };
                directory.users.insert(name, account);
            }
        }
    }

    /// Reads a key file. A key whose file was deleted while in force is withdrawn at once, as an issuer's is.
    fn unless_deleted<T>(
        &self,
        raw: &str,
        read: fn(&Files, &str) -> Result<T, InvalidValue>,
    ) -> Result<Option<T>, InvalidValue> {
        let path = self.folder.join(raw.trim());
        let path = path.to_string_lossy();
        if self.files.is_withdrawn(&path) { Ok(None) } else { read(self.files, &path).map(Some) }
    }
}

/// Reads a device's certificate, and returns the device's id and key.
fn device(files: &Files, path: &str) -> Result<(String, PublicKey), InvalidValue> {
    let opened = files.with_certificates(path, None)?;
    match leaves(&opened.file.certificates)[..] {
        [certificate] => certificate.public_key().map(|key| (device_id(certificate, &key), key)).map_err(too_weak),
        _ => Err(InvalidValue::new("holds several certificates", "give each device its own file")),
    }
}

fn too_weak(error: KeyError) -> InvalidValue {
    InvalidValue::new(error.to_string(), "use an RSA key of 2048 bits or more")
}

/// Reads a bare public key, or a certificate.
fn public_key(files: &Files, path: &str) -> Result<PublicKey, InvalidValue> {
    let bytes = files.bytes(path)?;
    let text = text::decode(&bytes).unwrap_or_default();
    let block = text.split_once("PUBLIC KEY-----").and_then(|(_, rest)| rest.split("-----").next());
    let der = from_any_base64(block.unwrap_or(&text)).filter(|der| !der.is_empty()).or_else(|| xml_public_key(&bytes));
    match PublicKey::from_der(der.as_deref().unwrap_or(&bytes)) {
        Err(KeyError::NotRsa) if block.is_none() => device(files, path).map(|(_, key)| key),
        outcome => outcome.map_err(too_weak),
    }
}

fn password_hash(raw: &str) -> Result<String, InvalidValue> {
    let is_argon2 = |hash: PasswordHash| {
        matches!(hash.algorithm.as_str(), "argon2id" | "argon2i" | "argon2d")
            && hash.version.is_none_or(|version| argon2::Version::try_from(version).is_ok())
            && hash.hash.is_some()
            && argon2::Params::try_from(&hash).is_ok()
    };
    if !PasswordHash::new(raw.trim()).is_ok_and(is_argon2) {
        return Err(InvalidValue::new("is no Argon2 hash", "make one with `realmgate broker hash-password`"));
    }
    Ok(raw.trim().into())
}
