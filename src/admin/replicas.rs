//! This replica among the others that use its store.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;

use crate::store::connection::StoreConnection;
use crate::store::replicas::Replica;
use crate::store::shared::SharedStore;
use crate::system::clock;

/// Who this process is, and which others it has heard of.
pub(crate) struct Replicas {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) store: Arc<SharedStore>,
    /// As the store last listed them.
    pub(super) listed: ArcSwap<Vec<Replica>>,
    pub(super) has_withdrawn: AtomicBool,
}

impl Replicas {
    pub(crate) fn new(name: String, store: Arc<SharedStore>) -> Self {
        let id = format!("{:016x}", fastrand::u64(..));
        Self { id, name, store, listed: ArcSwap::default(), has_withdrawn: AtomicBool::new(false) }
    }

    /// Tells the others that this one stops, so that they do not miss it.
    pub(crate) async fn withdraw(&self) {
        self.has_withdrawn.store(true, Ordering::Relaxed);
        if let Some(connection) = self.connection() {
            // If this fails, the others see it fall silent.
            let _ = connection.withdraw(&self.id).await;
        }
    }

    /// The connection, even to a slow store, since no request waits for what is done on it.
    pub(super) fn connection(&self) -> Option<Arc<StoreConnection>> {
        self.store.configured()?.connection().ok()
    }

    /// Every known replica, by name, given the hash of this one's configuration. Without a store, that is this one alone.
    pub(super) fn all(&self, hash: &str) -> Vec<Replica> {
        let mut all = self.others();
        all.push(self.own(hash));
        all.sort_by(|one, other| one.name.cmp(&other.name));
        all
    }

    pub(super) fn own(&self, hash: &str) -> Replica {
        Replica {
            id: self.id.clone(),
            name: self.name.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            hash: hash.into(),
            last_contact: clock::now(),
            running: true,
        }
    }

    pub(super) fn others(&self) -> Vec<Replica> {
        self.listed.load().iter().filter(|replica| replica.id != self.id).cloned().collect()
    }
}
