//! The last good published keys, kept in `state_dir` over a restart.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::remote_source::{KeySet, SourceKind, SourceSettings};
use crate::system::file;
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct StoredKeys {
    version: u64,
    /// For people; the file's name ties it to its source.
    source: String,
    fetched: i64,
    iss: Option<String>,
    document: Value,
}

fn path(dir: &Path, source: &SourceSettings) -> PathBuf {
    let kind = match source.kind {
        SourceKind::Metadata => "metadata",
        SourceKind::Discovery => "discovery",
        SourceKind::Jwks => "jwks",
    };
    dir.join(format!("{kind}-{}.json", hex(&sha256(source.url.with_query().as_bytes())[..16])))
}

/// The keys, and when they were fetched.
pub(crate) fn read(dir: &Path, source: &SourceSettings) -> Option<(KeySet, i64)> {
    let path = path(dir, source);
    let bytes = std::fs::read(&path).ok()?;
    let stored = serde_json::from_slice::<StoredKeys>(&bytes).ok();
    let needs_iss = source.kind == SourceKind::Discovery;
    let usable = stored.filter(|stored| stored.version == VERSION && stored.iss.is_some() == needs_iss);
    let found =
        usable.and_then(|stored| Some((KeySet::read(source.kind, stored.iss, stored.document).ok()?, stored.fetched)));
    if found.is_none() {
        tracing::warn!("{} is damaged or from a later release, so its keys must be fetched again", path.display());
    }
    found
}

pub(super) fn write(dir: &Path, source: &SourceSettings, published: &KeySet, fetched: i64) {
    let path = path(dir, source);
    let old = std::fs::read(&path).ok().and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
    // After a downgrade, leave the later release its file.
    if old.and_then(|old| old.get("version")?.as_u64()).is_some_and(|version| version > VERSION) {
        return;
    }
    let (iss, document) = (published.iss.clone(), published.document.clone());
    let stored = StoredKeys { version: VERSION, source: source.url.to_string(), fetched, iss, document };
    if let Err(error) = serde_json::to_vec(&stored).map_err(Into::into).and_then(|json| file::replace(&path, &json)) {
        tracing::warn!("cannot keep the keys in {}: {error}", path.display());
    }
}
