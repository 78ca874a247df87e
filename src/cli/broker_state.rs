//! The broker client's one file.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::CliError;
use crate::system::file;

pub(crate) const VERSION: u64 = 1;
/// Room for a whole bundle of authorities.
const MAX_SIZE: u64 = 16 << 20;

/// These names are a stored format.
#[derive(Serialize, Deserialize)]
pub(crate) struct BrokerState {
    pub(crate) version: u64,
    pub(crate) issuer: String,
    pub(crate) user: String,
    /// Certificates in base64, where `--ca` was given.
    pub(crate) authorities: Option<Vec<String>>,
    pub(crate) refresh_token: String,
    pub(crate) session_key: String,
    pub(crate) kdf2: bool,
    pub(crate) renew_at: i64,
    pub(crate) expires: i64,
}

#[derive(clap::Args)]
pub(crate) struct StateArg {
    /// The file that holds the sign-in [default: $XDG_STATE_HOME/realmgate/broker.json]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
}

/// Each write replaces the whole file, so only writers need the lock.
pub(crate) struct StateFile(PathBuf);

/// While it lives, no other process of ours writes the file.
pub(crate) struct Locked<'a> {
    path: &'a Path,
    _lock: File,
}

impl StateArg {
    pub(crate) fn file(&self) -> Result<StateFile, CliError> {
        let from = |variable, below| {
            std::env::var_os(variable).filter(|value| !value.is_empty()).map(|value| Path::new(&value).join(below))
        };
        let usual = || {
            from("XDG_STATE_HOME", "realmgate/broker.json")
                .or_else(|| from("HOME", ".local/state/realmgate/broker.json"))
        };
        let path = self.state.clone().or_else(usual);
        let file = StateFile(path.ok_or_else(|| CliError::Usage("HOME is not set; name a file with --state".into()))?);
        // A pipe would block for ever, and a write would replace a device.
        match std::fs::metadata(&file.0) {
            Ok(found) if !found.is_file() => Err(file.wrong("is not a regular file; name another with --state")),
            _ => Ok(file),
        }
    }
}

impl StateFile {
    fn wrong(&self, cause: &str) -> CliError {
        CliError::Usage(format!("{} {cause}", self.0.display()))
    }

    /// `None` if nobody has signed in. A file that is not ours is an error, so that it is never overwritten.
    pub(crate) fn read(&self) -> Result<Option<BrokerState>, CliError> {
        let mut bytes = Vec::new();
        let read =
            File::open(&self.0).and_then(|file| (&file).take(MAX_SIZE).read_to_end(&mut bytes).and(file.metadata()));
        let mode = match read {
            Ok(_) if bytes.is_empty() => return Ok(None),
            Ok(file) => file.permissions().mode(),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(self.wrong(&format!("cannot be read: {error}"))),
        };
        let document: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        if document["version"].as_u64().is_some_and(|version| version > VERSION) {
            return Err(self.wrong("is from a later release of realmgate; use that release, or another --state"));
        }
        match serde_json::from_value(document).ok().filter(|state: &BrokerState| state.version == VERSION) {
            None => Err(self.wrong("is damaged, or is no broker state; remove it, or use another --state")),
            Some(_) if mode & 0o077 != 0 => {
                Err(self
                    .wrong("holds a sign-in and is open to other users; chmod 600 it, or remove it and sign in again"))
            }
            state => Ok(state),
        }
    }

    pub(crate) fn lock(&self) -> Result<Locked<'_>, CliError> {
        let lock = || {
            let folder = std::path::absolute(&self.0)?.with_file_name("");
            DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
            // Not the file itself, which each write replaces.
            let mut name = self.0.clone().into_os_string();
            name.push(".lock");
            let file = OpenOptions::new().create(true).append(true).mode(0o600).open(name)?;
            file.lock().map(|()| file)
        };
        let _lock = lock()
            .map_err(|error| self.wrong(&format!("cannot be locked: {error}; name another file with --state")))?;
        Ok(Locked { path: &self.0, _lock })
    }

    /// Writes only over the refresh token `old`, so that a renewal never undoes a newer sign-in or a removal.
    pub(crate) fn renew(&self, old: &str, renewed: &BrokerState) -> Result<(), CliError> {
        let locked = self.lock()?;
        match self.read()? {
            Some(stored) if stored.refresh_token == old => locked.write(renewed),
            _ => Ok(()),
        }
    }
}

impl Locked<'_> {
    pub(crate) fn write(&self, state: &BrokerState) -> Result<(), CliError> {
        let written =
            serde_json::to_vec_pretty(state).map_err(Into::into).and_then(|json| file::replace(self.path, &json));
        written.map_err(|error| CliError::Failed(format!("cannot write {}: {error}", self.path.display())))
    }
}
