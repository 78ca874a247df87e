//! Ids that may be used once, such as an assertion's `jti`: in the store, and always in memory too.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::shared::SharedStore;
use crate::system::{clock, lock};
use crate::validator::encoding::hex;
use crate::validator::secret::sha256;

/// The most unexpired ids of one owner. None is forgotten early, since it could then be used again.
const MAX_PER_OWNER: usize = 100_000;
const RETRY_INTERVAL: Duration = Duration::from_millis(250);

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
    unreported: UnreportedIds,
}

/// The ids that were used while the store could not be asked, each with its end.
type UnreportedIds = Arc<Mutex<VecDeque<(IdDigest, i64)>>>;

type IdDigest = [u8; 16];

#[derive(Default)]
struct OwnersIds {
    all: HashSet<IdDigest>,
    by_expiry: BTreeSet<(i64, IdDigest)>,
}

impl UsedIds {
    pub(crate) fn new(store: Arc<SharedStore>) -> Self {
        Self { store, here: Mutex::default(), unreported: Arc::default() }
    }

    /// Uses an id up until it `expires`. The times are Unix seconds.
    /// While the store cannot be asked, only this replica's own memory tells.
    pub(crate) async fn use_once(&self, owner: &str, id: &str, expires: i64, now: i64) -> Result<(), UseError> {
        let digest = sha256(format!("{owner} {id}").as_bytes()).first_chunk().copied().unwrap_or_default();
        lock(&self.here).entry(owner.into()).or_default().add(digest, expires, now)?;
        match claim(&self.store, digest, expires - now).await {
            Some(false) => return Err(UseError::Replayed),
            None if self.store.is_configured() => self.report_later(digest, expires),
            _ => {}
        }
        Ok(())
    }

    /// Has the store told of an id once it is back, so that the other replicas refuse it from then on.
    fn report_later(&self, digest: IdDigest, expires: i64) {
        let mut unreported = lock(&self.unreported);
        if unreported.is_empty() {
            self.store.spawn(report(self.store.clone(), self.unreported.clone()));
        }
        if unreported.len() < MAX_PER_OWNER {
            unreported.push_back((digest, expires));
        }
    }
}

/// Whether this is the first use of the id on any replica, if the store tells.
async fn claim(store: &SharedStore, digest: IdDigest, seconds: i64) -> Option<bool> {
    let name = format!("used:{}", hex(&digest));
    store.ask(|store| store.command("SET", &name).arg(1).arg("NX").arg("EX").arg(seconds.max(1)).take()).await
}

/// Runs until the queue is empty.
async fn report(store: Arc<SharedStore>, unreported: UnreportedIds) {
    let mut next = lock(&unreported).front().copied();
    while let Some((digest, expires)) = next {
        let seconds = expires - clock::now();
        if seconds < 0 || claim(&store, digest, seconds).await.is_some() {
            let mut unreported = lock(&unreported);
            unreported.pop_front();
            next = unreported.front().copied();
        } else {
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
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
