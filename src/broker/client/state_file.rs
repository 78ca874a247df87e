//! The file in which the broker client keeps its sign-in.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use super::requests::BrokerSession;
use crate::broker::protocol::KdfVersion;
use crate::broker::prt::RefreshToken;
use crate::broker::session_key::SessionKey;
use crate::net::address::Url;
use crate::net::tls::TrustRoots;
use crate::system::file;
use crate::validator::encoding::{base64, from_any_base64};

const VERSION: u64 = 1;
/// The most that is read, which leaves room for a whole bundle of CAs.
const MAX_BYTES: u64 = 16 << 20;
/// The most seconds until a PRT is renewed. A laptop that is then shut for days has nearly the whole lifetime left.
const MAX_RENEWAL_INTERVAL: i64 = 4 * 3600;

/// A stored sign-in, whose secrets are wiped on drop. The field names are a stored format.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredSignIn {
    version: u64,
    pub(crate) issuer: String,
    user: String,
    /// The CA certificates in base64, if `--ca` was given.
    authorities: Option<Vec<String>>,
    refresh_token: String,
    session_key: String,
    kdf2: bool,
    pub(crate) renew_at: i64,
    pub(crate) expires: i64,
}

impl Drop for StoredSignIn {
    fn drop(&mut self) {
        self.refresh_token.zeroize();
        self.session_key.zeroize();
    }
}

impl StoredSignIn {
    pub(crate) fn new(issuer: &Url, user: &str, roots: &TrustRoots, session: &BrokerSession, now: i64) -> Self {
        Self {
            version: VERSION,
            issuer: issuer.to_string(),
            user: user.into(),
            authorities: roots.as_ref().map(|roots| roots.iter().map(base64).collect()),
            refresh_token: session.prt.token.to_string(),
            session_key: base64(session.session_key.0.as_slice()),
            kdf2: session.kdf_version == KdfVersion::V2,
            renew_at: renewal_time(&session.prt, now),
            expires: now + session.prt.lifetime,
        }
    }

    /// Replaces the PRT with one that was just issued.
    pub(crate) fn set_prt(&mut self, prt: &RefreshToken, now: i64) {
        self.refresh_token.zeroize();
        self.refresh_token = prt.token.to_string();
        self.renew_at = renewal_time(prt, now);
        self.expires = now + prt.lifetime;
    }

    /// Returns the session, or `None` if its key is damaged.
    pub(crate) fn session(&self, now: i64) -> Option<BrokerSession> {
        Some(BrokerSession {
            prt: RefreshToken { token: self.refresh_token.clone().into(), lifetime: self.expires - now },
            session_key: SessionKey::from_bytes(from_any_base64(&self.session_key)?)?,
            kdf_version: if self.kdf2 { KdfVersion::V2 } else { KdfVersion::V1 },
        })
    }

    /// Returns the CAs that were trusted at the sign-in.
    pub(crate) fn trust_roots(&self) -> TrustRoots {
        self.authorities.as_ref().map(|roots| roots.iter().filter_map(|text| from_any_base64(text)).collect())
    }
}

fn renewal_time(prt: &RefreshToken, now: i64) -> i64 {
    now + (prt.lifetime / 2).min(MAX_RENEWAL_INTERVAL)
}

/// Why the state file cannot be used.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StateFileError {
    #[error("{path} is not a regular file; name another with --state")]
    NotAFile { path: PathBuf },
    #[error("{path} cannot be read: {source}")]
    Read { path: PathBuf, source: io::Error },
    #[error("{path} is from a later release of realmgate; use that release, or another --state")]
    LaterRelease { path: PathBuf },
    /// The parser's error is dropped, since it may quote a secret.
    #[error("{path} is damaged, or is no broker state; remove it, or use another --state")]
    Damaged { path: PathBuf },
    #[error("{path} holds a sign-in and is open to other users; chmod 600 it, or remove it and sign in again")]
    OpenToOthers { path: PathBuf },
    #[error("{path} cannot be locked: {source}; name another file with --state")]
    Lock { path: PathBuf, source: io::Error },
    #[error("cannot write {path}: {source}")]
    Write { path: PathBuf, source: io::Error },
}

/// The state file. Each write replaces it whole, so only writers need the lock.
pub(crate) struct StateFile {
    path: PathBuf,
}

/// The right to write the state file. While it lives, no other process of ours does.
pub(crate) struct StateFileLock<'a> {
    path: &'a Path,
    _lock_file: File,
}

impl StateFile {
    /// Takes a path that is free or names a regular file.
    /// A pipe would block for ever, and a write would replace a device.
    pub(crate) fn at(path: PathBuf) -> Result<Self, StateFileError> {
        if std::fs::metadata(&path).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(StateFileError::NotAFile { path });
        }
        Ok(Self { path })
    }

    /// Returns the sign-in, if there is one. A file that is not ours is an error, so that it is never overwritten.
    pub(crate) fn read(&self) -> Result<Option<StoredSignIn>, StateFileError> {
        /// The one member that the files of all releases have.
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }

        let path = self.path.clone();
        let mut bytes = Zeroizing::new(Vec::new());
        let metadata = File::open(&path).and_then(|file| {
            (&file).take(MAX_BYTES).read_to_end(&mut bytes)?;
            file.metadata()
        });
        let mode = match metadata {
            Ok(_) if bytes.is_empty() => return Ok(None),
            Ok(metadata) => metadata.permissions().mode(),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(source) => return Err(StateFileError::Read { path, source }),
        };
        // Serde would read a struct from an array too.
        let is_object = bytes.trim_ascii_start().starts_with(b"{");
        if is_object && serde_json::from_slice::<Versioned>(&bytes).is_ok_and(|file| file.version > VERSION) {
            return Err(StateFileError::LaterRelease { path });
        }
        match serde_json::from_slice::<StoredSignIn>(&bytes).ok().filter(|stored| stored.version == VERSION) {
            None => Err(StateFileError::Damaged { path }),
            Some(_) if mode & 0o077 != 0 => Err(StateFileError::OpenToOthers { path }),
            Some(stored) => Ok(Some(stored)),
        }
    }

    /// Waits for other writers, after creating the file's folder if it is missing.
    pub(crate) fn lock(&self) -> Result<StateFileLock<'_>, StateFileError> {
        match self.open_lock_file() {
            Ok(lock_file) => Ok(StateFileLock { path: &self.path, _lock_file: lock_file }),
            Err(source) => Err(StateFileError::Lock { path: self.path.clone(), source }),
        }
    }

    /// Locks a file beside the state file, since each write replaces that one.
    fn open_lock_file(&self) -> io::Result<File> {
        let folder = std::path::absolute(&self.path)?.with_file_name("");
        DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
        let mut name = self.path.clone().into_os_string();
        name.push(".lock");
        let lock_file = OpenOptions::new().create(true).append(true).mode(0o600).open(name)?;
        lock_file.lock()?;
        Ok(lock_file)
    }

    /// Writes only over the PRT that was renewed, so that a renewal never undoes a newer sign-in or a removal.
    pub(crate) fn renew(&self, previous: &RefreshToken, renewed: &StoredSignIn) -> Result<(), StateFileError> {
        let lock = self.lock()?;
        match self.read()? {
            Some(stored) if stored.refresh_token == *previous.token => lock.write(renewed),
            _ => Ok(()),
        }
    }
}

impl StateFileLock<'_> {
    pub(crate) fn write(&self, sign_in: &StoredSignIn) -> Result<(), StateFileError> {
        let json = serde_json::to_vec_pretty(sign_in).map(Zeroizing::new).map_err(io::Error::from);
        json.and_then(|json| file::replace(self.path, &json))
            .map_err(|source| StateFileError::Write { path: self.path.into(), source })
    }
}
