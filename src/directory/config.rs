//! The broker's `directory`: an LDAP table, or a file of devices and users.

use argon2::PasswordHash;
use toml::de::DeTable;

use super::accounts::{Account, Device, Directory, device_id};
use super::file::FileDirectory;
use super::key_credential::{NoTransportKey, UserKey};
use super::ldap::{LdapDirectory, LdapSettings};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::report::{Report, Severity};
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::validator::encoding::from_any_base64;
use crate::validator::host::Host;
use crate::validator::identity::fold;
use crate::validator::pki::certificate::leaves;
use crate::validator::pki::key::PublicKey;
use crate::validator::text;

pub(crate) const LDAP: Schema =
    Schema { heading: "[broker.directory]", keys: &["url", "ca", "bind_dn", "password", "base", "device_base"] };
const FILE: Schema = Schema { heading: "the directory file", keys: &["device", "user"] };
pub(crate) const DEVICE: Schema = Schema { heading: "[[device]]", keys: &["certificate", "transport_key", "enabled"] };
pub(crate) const USER: Schema = Schema { heading: "[[user]]", keys: &["upn", "password_hash", "keys", "enabled"] };

pub(crate) fn read(broker: &Table<'_>, files: &Files) -> Option<Box<dyn Directory + Send + Sync>> {
    broker.require("directory", "\"directory.toml\"");
    match broker.is_table("directory") {
        true => Some(Box::new(LdapDirectory::new(ldap(&broker.table("directory", &LDAP)?, files)?)?)),
        false => Some(Box::new(file(broker, files)?)),
    }
}

fn ldap(table: &Table<'_>, files: &Files) -> Option<LdapSettings> {
    let examples = [
        ("url", "\"ldaps://dc.example.test\""),
        ("bind_dn", "\"CN=realmgate,CN=Users,DC=example,DC=test\""),
        ("password", "\"${LDAP_PASSWORD}\""),
        ("base", "\"DC=example,DC=test\""),
    ];
    examples.iter().for_each(|(key, example)| table.require(key, example));
    let url = table.value("url", |typed| match typed.trim().trim_end_matches('/').split_once("://") {
        Some((scheme @ ("ldap" | "ldaps"), host)) if Host::parse(host).is_some() => Ok(format!("{scheme}://{host}")),
        _ => Err(InvalidValue::new("is no LDAP address", "write ldaps://host, or ldap://host for StartTLS")),
    });
    // An empty password would be an anonymous bind.
    let password = table.value("password", |typed| value::word(typed).map(|_| typed.to_string()));
    let [bind_dn, base, device_base] = ["bind_dn", "base", "device_base"].map(|key| table.value(key, value::word));
    let authorities = key_files::authorities(table, files, "ca");
    Some(LdapSettings {
        url: url?,
        authorities,
        bind_dn: bind_dn?,
        password: password?.into(),
        device_base: device_base.or(base.clone())?,
        base: base?,
    })
}

/// The file's own problems are reported at the line that names it, each with its own place too.
fn file(broker: &Table<'_>, files: &Files) -> Option<FileDirectory> {
    let read = |typed: &str| {
        let text =
            text::decode(&files.bytes(typed)?).ok_or_else(|| InvalidValue::new("is not text", "save it as UTF-8"))?;
        Ok((files.path(typed), text))
    };
    let (path, text) = broker.value("directory", read)?;
    key_files::warn_if_readable(broker, &path, "password hashes", broker.at("directory"));
    let (report, folder) = (
        Report::new(&path, &text, broker.report.schemas),
        path.parent()?.strip_prefix(&files.base).or(path.parent().ok_or(())).ok()?,
    );
    let roster = match DeTable::parse(&text) {
        Ok(document) => {
            // Its paths are relative to itself.
            let beside = |typed: &str| folder.join(typed.trim()).to_string_lossy().into_owned();
            Some(roster(&Table::open(document.get_ref(), 0, &FILE, &report), files, &beside))
        }
        Err(error) => {
            report.error(
                error.span().map_or(0, |span| span.start),
                format!("this is not valid TOML: {}", error.message()),
                "write key = \"value\"",
            );
            None
        }
    };
    for problem in report.into_problems() {
        let say = if problem.severity == Severity::Error { Report::error } else { Report::warn };
        say(broker.report, broker.at("directory"), format!("{}: {}", problem.place(), problem.cause), problem.remedy);
    }
    roster
}

fn roster(root: &Table<'_>, files: &Files, beside: &dyn Fn(&str) -> String) -> FileDirectory {
    let mut roster = FileDirectory::default();
    // A key whose file was deleted goes at once, as an issuer's does.
    let present = |typed: &str| Some(beside(typed)).filter(|path| !files.is_withdrawn(path));
    let public_key = |typed: &str| present(typed).map(|path| public_key(files, &path)).transpose();
    let mut seen = foldhash::HashSet::default();
    for table in root.tables("device", &DEVICE) {
        table.require("certificate", "\"device.cer\"");
        let certificate =
            table.value("certificate", |typed| present(typed).map(|path| device(files, &path)).transpose());
        let (transport_key, enabled) =
            (table.value("transport_key", public_key), table.flag("enabled").unwrap_or(true));
        let Some((id, own_key)) = certificate.flatten() else { continue };
        if !seen.insert(id.clone()) {
            table.error("certificate", "this device is listed twice", "remove one entry");
        } else if enabled {
            let transport_key = transport_key.unwrap_or(Some(own_key)).ok_or(NoTransportKey::Deleted);
            roster.devices.insert(id, Device { transport_key });
        }
    }
    for table in root.tables("user", &USER) {
        table.require("upn", "\"jane@example.test\"");
        let (hash, enabled) =
            (table.value("password_hash", password_hash).unwrap_or_default(), table.flag("enabled").unwrap_or(true));
        let keys: Vec<_> = table.many("keys", public_key).map(values).unwrap_or_default();
        let Some(upn) = table.value("upn", value::word) else { continue };
        if enabled && !table.has_key_or_typo("password_hash") && !table.has_key_or_typo("keys") {
            table.report.warn(table.start, format!("user {upn} cannot sign in"), "add `password_hash` or `keys`");
        }
        if roster.dummy_hash.is_empty() {
            roster.dummy_hash.clone_from(&hash);
        }
        let (name, keys) = (fold::strict(&upn).into_owned(), keys.into_iter().flatten().map(UserKey::new).collect());
        if !seen.insert(name.clone()) {
            table.error("upn", format!("user {upn} is listed twice"), "merge the two entries");
        } else if enabled {
            roster.users.insert(
                name,
                Account { upn, credential_ref: hash, security_stamp: String::new(), must_change_password: false, keys },
            );
        }
    }
    roster
}

fn device(files: &Files, path: &str) -> Result<(String, PublicKey), InvalidValue> {
    let opened = files.with_certificates(path, None)?;
    match leaves(&opened.file.certificates)[..] {
        [certificate] => certificate.public_key().map(|key| (device_id(certificate, &key), key)).map_err(too_weak),
        _ => Err(InvalidValue::new("holds several certificates", "give each device its own file")),
    }
}

fn too_weak(error: crate::validator::pki::key::KeyError) -> InvalidValue {
    InvalidValue::new(error.to_string(), "use an RSA key of 2048 bits or more")
}

/// A bare public key, or a certificate.
fn public_key(files: &Files, path: &str) -> Result<PublicKey, InvalidValue> {
    let bytes = files.bytes(path)?;
    let text = text::decode(&bytes).unwrap_or_default();
    let block = text.split_once("PUBLIC KEY-----").and_then(|(_, rest)| rest.split("-----").next());
    let der = from_any_base64(block.unwrap_or(&text)).filter(|der| !der.is_empty());
    match PublicKey::from_der(der.as_deref().unwrap_or(&bytes)) {
        Err(crate::validator::pki::key::KeyError::NotRsa) if block.is_none() => device(files, path).map(|(_, key)| key),
        outcome => outcome.map_err(too_weak),
    }
}

fn password_hash(typed: &str) -> Result<String, InvalidValue> {
    let is_argon2 = |hash: PasswordHash| {
        matches!(hash.algorithm.as_str(), "argon2id" | "argon2i" | "argon2d")
            && hash.version.is_none_or(|version| argon2::Version::try_from(version).is_ok())
            && hash.hash.is_some()
            && argon2::Params::try_from(&hash).is_ok()
    };
    match PasswordHash::new(typed.trim()).is_ok_and(is_argon2) {
        true => Ok(typed.trim().into()),
        false => Err(InvalidValue::new("is no Argon2 hash", "make one with `realmgate broker hash-password`")),
    }
}
