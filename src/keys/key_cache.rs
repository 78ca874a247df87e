//! The last good published keys, kept in `state_dir` over a restart.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::fetch::{KeySet, SourceKind, SourceSettings};
use crate::system::file;
use crate::validator::secret::sha256;

const VERSION: u64 = 1;

/// The file of one source. The field names are a stored format.
#[derive(Serialize, Deserialize)]
struct StoredKeys {
    version: u64,
    /// The source's URL, for people. It is the file's name that ties it to its source.
    source: String,
    fetched: i64,
    iss: Option<String>,
    document: Value,
}

/// Keys from the cache.
pub(crate) struct CachedKeys {
    pub(crate) key_set: KeySet,
    /// When they were fetched.
    pub(crate) fetched: i64,
}

fn file_path(state_dir: &Path, source: &SourceSettings) -> PathBuf {
    let kind = match source.kind {
        SourceKind::Metadata => "metadata",
        SourceKind::Discovery => "discovery",
        SourceKind::Jwks => "jwks",
    };
    let url_hash = sha256(source.url.with_query().as_bytes());
    state_dir.join(format!("{kind}-{}.json", hex::encode(&url_hash[..16])))
}

/// Returns a source's cached keys. A file that cannot be used is reported in the log.
pub(crate) fn read(state_dir: &Path, source: &SourceSettings) -> Option<CachedKeys> {
    let path = file_path(state_dir, source);
    let cached = parse(&std::fs::read(&path).ok()?, source.kind);
    if cached.is_none() {
        tracing::warn!("{} is damaged or from a later release, so its keys must be fetched again", path.display());
    }
    cached
}

fn parse(bytes: &[u8], kind: SourceKind) -> Option<CachedKeys> {
    let stored: StoredKeys = serde_json::from_slice(bytes).ok()?;
    let needs_iss = kind == SourceKind::Discovery;
    if stored.version != VERSION || stored.iss.is_some() != needs_iss {
        return None;
    }
    Some(CachedKeys { key_set: KeySet::read(kind, stored.iss, stored.document).ok()?, fetched: stored.fetched })
}

/// Stores a source's keys. A failure is only logged, since the keys serve from memory.
pub(super) fn write(state_dir: &Path, source: &SourceSettings, key_set: &KeySet, fetched: i64) {
    let path = file_path(state_dir, source);
    // After a downgrade, the later release keeps its file.
    if stored_version(&path).is_some_and(|version| version > VERSION) {
        return;
    }
    let stored = StoredKeys {
        version: VERSION,
        source: source.url.to_string(),
        fetched,
        iss: key_set.iss.clone(),
        document: key_set.document.clone(),
    };
    let json = serde_json::to_vec(&stored).map_err(io::Error::from);
    if let Err(error) = json.and_then(|json| file::replace(&path, &json)) {
        tracing::warn!("cannot keep the keys in {}: {error}", path.display());
    }
}

fn stored_version(path: &Path) -> Option<u64> {
    serde_json::from_slice::<Value>(&std::fs::read(path).ok()?).ok()?.get("version")?.as_u64()
}
