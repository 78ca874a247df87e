//! What a replica keeps of the others in `state_dir`, for a start while the store is down.

use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::system::file;

const FILE_NAME: &str = "fleet.json";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct StoredFleet {
    version: u32,
    replicas: u32,
}

/// How many replicas ran when this one last had the store's blocks. `None` means that it may never have had them.
pub(crate) fn read(state_dir: &Path) -> Option<u32> {
    let stored: StoredFleet = serde_json::from_slice(&std::fs::read(state_dir.join(FILE_NAME)).ok()?).ok()?;
    (stored.version == VERSION).then_some(stored.replicas)
}

pub(crate) fn write(state_dir: &Path, replicas: u32) -> io::Result<()> {
    file::replace(&state_dir.join(FILE_NAME), &serde_json::to_vec(&StoredFleet { version: VERSION, replicas })?)
}
