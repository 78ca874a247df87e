//! Reads where an issuer's keys come from: `certificates`, `metadata`, `discovery` or `jwks`.

use std::sync::Arc;

use super::open_id;
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::table::{Located, Table};
use crate::config::value::{self, InvalidValue};
use crate::keys::fetch::{KeySet, SourceKind, SourceSettings};
use crate::net::address::Url;
use crate::validator::pki::key_file::{KeyFile, KeyFileError};
use crate::validator::token::key_documents;
use crate::validator::token::trust::TrustedKey;

/// A file with keys of an issuer.
struct IssuerFile {
    /// The path as the configuration writes it.
    name: String,
    /// This is `None` if the file was deleted while it was in force.
    keys: Option<Vec<Arc<TrustedKey>>>,
}

/// Where a document with keys is.
enum DocumentLocation {
    Url(Url),
    File(IssuerFile),
}

/// Returns the keys that are in files, and the URL at which the issuer publishes more, if there is one.
pub(super) fn read(table: &Table<'_>, files: &Files) -> (Vec<Arc<TrustedKey>>, Option<SourceSettings>) {
    let is_published = table.has_key_or_typo("metadata") || open_id::is_provider(table);
    if !is_published {
        table.require("certificates", "[\"issuer.cer\"]; or `metadata`, `discovery` or `jwks`");
    }
    let mut issuer_files = certificate_files(table, files);
    let mut remote = table.value("discovery", value::secure_url).map(|url| (url, SourceKind::Discovery));
    for (key, kind) in [("metadata", SourceKind::Metadata), ("jwks", SourceKind::Jwks)] {
        match table.value(key, |raw| document(files, raw, kind)) {
            Some(DocumentLocation::File(file)) => {
                issuer_files.push(Located { value: file, offset: table.offset_of(key) })
            }
            Some(DocumentLocation::Url(url)) => remote = Some((url, kind)),
            None => {}
        }
    }
    if !is_published {
        table.forbid(&["ca"], "without a `metadata`, `discovery` or `jwks` URL");
    }
    let authorities = key_files::authorities(table, files, "ca");
    let source = remote.map(|(url, kind)| SourceSettings { url, kind, authorities });
    (distinct_keys(table, issuer_files), source)
}

fn certificate_files(table: &Table<'_>, files: &Files) -> Vec<Located<IssuerFile>> {
    let password = table.value("password", value::password);
    let open = |raw: &str| {
        if files.is_withdrawn(raw) {
            return Ok((IssuerFile { name: raw.into(), keys: None }, None));
        }
        let opened = files.open_for_issuer(raw, password.as_deref().map(String::as_str))?;
        let keys = key_files::token_keys(&opened.file)?;
        Ok((IssuerFile { name: raw.into(), keys: Some(keys) }, Some(opened)))
    };
    let mut all = Vec::new();
    for Located { value: (file, opened), offset } in table.many("certificates", open).unwrap_or_default() {
        if let Some(opened) = opened {
            key_files::warn_if_exposed(table, &opened, offset);
            key_files::warn_if_left_out(table, &opened, offset);
        }
        all.push(Located { value: file, offset });
    }
    all
}

/// Reads the value of `metadata` or `jwks`, which is a URL or the path of a saved document.
fn document(files: &Files, raw: &str, kind: SourceKind) -> Result<DocumentLocation, InvalidValue> {
    if raw.contains("://") {
        return value::secure_url(raw).map(DocumentLocation::Url);
    }
    if files.is_withdrawn(raw) {
        return Ok(DocumentLocation::File(IssuerFile { name: raw.into(), keys: None }));
    }
    let remedy = match kind {
        SourceKind::Metadata => "save the issuer's /metadata/json/1 document again",
        SourceKind::Discovery | SourceKind::Jwks => "save the provider's JWK set again, from its `jwks_uri`",
    };
    let bytes = files.bytes(raw)?;
    if let Err(error @ KeyFileError::MisplacedMetadata) = KeyFile::read(&bytes, None) {
        return Err(error.into());
    }
    let read = key_documents::parse(&bytes).and_then(|document| KeySet::read(kind, None, document));
    let keys = read.map_err(|error| InvalidValue::new(error.to_string(), remedy))?.keys;
    Ok(DocumentLocation::File(IssuerFile { name: raw.into(), keys: Some(keys) }))
}

/// Lists each key of these files once, and warns of deleted files and of certificates near their expiry.
fn distinct_keys(table: &Table<'_>, issuer_files: Vec<Located<IssuerFile>>) -> Vec<Arc<TrustedKey>> {
    let mut all: Vec<Arc<TrustedKey>> = Vec::new();
    for Located { value: file, offset } in issuer_files {
        let Some(keys) = file.keys else {
            let cause = format!("{} was deleted, so its keys are withdrawn", file.name);
            table.report.warn(offset, cause, "remove it from this list before the next start");
            continue;
        };
        for key in keys {
            if let Some(dates) = key.dates {
                key_files::warn_of_dates(table, &file.name, dates, offset);
            }
            // A JWK set may list one key under several ids, or once for each algorithm.
            if table.has("jwks") || !all.iter().any(|other| other.thumbprint == key.thumbprint) {
                all.push(key);
            }
        }
    }
    all
}
