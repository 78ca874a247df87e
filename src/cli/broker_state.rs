//! The broker client's one file.

use std::fs::{DirBuilder, File, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Failure;
use crate::state::file;

pub const VERSION: u64 = 1;

/// These names are a stored format.
#[derive(Serialize, Deserialize)]
pub struct State {
    pub version: u64,
    pub issuer: String,
    pub user: String,
    /// Certificates in base64, where `--ca` was given.
    pub authorities: Option<Vec<String>>,
    pub refresh_token: String,
    pub session_key: String,
    pub kdf2: bool,
    pub renew_at: i64,
    pub expires: i64,
}

#[derive(clap::Args)]
pub struct StateArg {
    /// The file that holds the sign-in [default: $XDG_STATE_HOME/realmgate/broker.json]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
}

/// While it lives, no other process of ours reads or writes the file.
pub struct Locked {
    path: PathBuf,
    _lock: File,
}

impl StateArg {
    pub fn lock(&self) -> Result<Locked, Failure> {
        let from = |variable, below| {
            std::env::var_os(variable).filter(|value| !value.is_empty()).map(|value| Path::new(&value).join(below))
        };
        let usual = || {
            from("XDG_STATE_HOME", "realmgate/broker.json")
                .or_else(|| from("HOME", ".local/state/realmgate/broker.json"))
        };
        let path = self
            .state
            .clone()
            .or_else(usual)
            .ok_or_else(|| Failure::Wrong("HOME is not set; name a file with --state".into()))?;
        let lock = || {
            let folder = std::path::absolute(&path)?.with_file_name("");
            DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
            // Not the file itself, which each write replaces.
            let mut name = path.clone().into_os_string();
            name.push(".lock");
            let file = OpenOptions::new().create(true).append(true).mode(0o600).open(name)?;
            file.lock().map(|()| file)
        };
        let _lock = lock().map_err(|error| {
            Failure::Wrong(format!("cannot use {}: {error}; name another file with --state", path.display()))
        })?;
        Ok(Locked { path, _lock })
    }
}

impl Locked {
    /// `None` if nobody has signed in. A file that is not ours is an error, so that it is never overwritten.
    pub fn read(&self) -> Result<Option<State>, Failure> {
        let wrong = |cause: &str| Failure::Wrong(format!("{} {cause}", self.path.display()));
        let bytes = match std::fs::read(&self.path) {
            Ok(bytes) if bytes.is_empty() => return Ok(None),
            Ok(bytes) => bytes,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(wrong(&format!("cannot be read: {error}"))),
        };
        let document: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        if document["version"].as_u64().is_some_and(|version| version > VERSION) {
            return Err(wrong("is from a later release of realmgate; use that release, or another --state"));
        }
        let state = serde_json::from_value(document)
            .map_err(|_| wrong("is damaged, or is no broker state; remove it, or use another --state"))?;
        if std::fs::metadata(&self.path).is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            return Err(wrong(
                "holds a sign-in and is open to other users; chmod 600 it, or remove it and sign in again",
            ));
        }
        Ok(Some(state))
    }

    pub fn write(&self, state: &State) -> Result<(), Failure> {
        let written =
            serde_json::to_vec_pretty(state).map_err(Into::into).and_then(|json| file::replace(&self.path, &json));
        written.map_err(|error| Failure::No(format!("cannot write {}: {error}", self.path.display())))
    }
}
