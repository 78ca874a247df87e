//! Ids that may be used once, such as an assertion's `jti`: in the store, and always in memory too.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use foldhash::{HashMap, HashSet};

use super::shared::SharedStore;
use crate::system::lock;
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

/// The most unexpired ids of one owner. None is forgotten early, since it could then be used again.
const MAX_PER_OWNER: usize = 100_000;

/// Why an id cannot be used.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum UseError {
    #[error("it was used before")]
    Replayed,
    #[error("{MAX_PER_OWNER} of this client's are still valid, which is as many as are remembered")]
    TooMany,
}

/// The ids that were used and have not expired.
pub(crate) struct UsedIds {
    store: Arc<SharedStore>,
    /// By their owner, which must be one of the configuration's.
    here: Mutex<HashMap<String, OwnersIds>>,
}

type IdDigest = [u8; 16];

#[derive(Default)]
struct OwnersIds {
    all: HashSet<IdDigest>,
    by_expiry: BTreeSet<(i64, IdDigest)>,
}

impl UsedIds {
    pub(crate) fn new(store: Arc<SharedStore>) -> Self {
        Self { store, here: Mutex::default() }
    }

    /// Uses an id up until it `expires`. The times are Unix seconds.
    /// While the store cannot be asked, only this replica's own memory tells.
    pub(crate) async fn use_once(&self, owner: &str, id: &str, expires: i64, now: i64) -> Result<(), UseError> {
        let digest = sha256(format!("{owner} {id}").as_bytes()).first_chunk().copied().unwrap_or_default();
        lock(&self.here).entry(owner.into()).or_default().add(digest, expires, now)?;
        let name = format!("used:{}", hex(&digest));
        let seconds = (expires - now).max(1);
        let is_first =
            self.store.ask::<bool>(|store| store.command("SET", &name).arg(1).arg("NX").arg("EX").arg(seconds).take());
        if is_first.await == Some(false) { Err(UseError::Replayed) } else { Ok(()) }
    }
}

impl OwnersIds {
    fn add(&mut self, digest: IdDigest, expires: i64, now: i64) -> Result<(), UseError> {
        while let Some((_, expired)) = self.by_expiry.first().copied().filter(|(end, _)| *end < now) {
            self.by_expiry.pop_first();
            self.all.remove(&expired);
        }
        if self.all.contains(&digest) {
            return Err(UseError::Replayed);
        }
        if self.all.len() >= MAX_PER_OWNER {
            return Err(UseError::TooMany);
        }
        self.all.insert(digest);
        self.by_expiry.insert((expires, digest));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_memory_refuses_new_ids_and_forgets_only_expired_ones() {
        let mut ids = OwnersIds::default();
        let id = |number: usize| (number as u128).to_le_bytes();
        (0..MAX_PER_OWNER).for_each(|number| ids.add(id(number), 100, 0).unwrap());
        assert_eq!(ids.add(id(MAX_PER_OWNER), 200, 100), Err(UseError::TooMany));
        assert_eq!(ids.add(id(0), 200, 100), Err(UseError::Replayed));
        assert_eq!(ids.add(id(0), 200, 101), Ok(()));
    }
}
