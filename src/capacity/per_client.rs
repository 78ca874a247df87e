//! Counting the connections of each client address.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use crate::system::lock;

/// The open connections by address. An address is forgotten with its last connection, which bounds the table.
#[derive(Clone, Default)]
pub(crate) struct ClientCounts(Arc<Mutex<HashMap<IpAddr, usize>>>);

/// Counts one connection for its address while it lives.
pub(crate) struct ClientPermit {
    counts: ClientCounts,
    address: IpAddr,
}

impl ClientCounts {
    /// `None` if the address has `limit` connections already. The limit is at least one.
    pub(crate) fn take(&self, address: IpAddr, limit: usize) -> Option<ClientPermit> {
        let mut counts = lock(&self.0);
        let count = counts.entry(address).or_default();
        (*count < limit).then(|| {
            *count += 1;
            ClientPermit { counts: self.clone(), address }
        })
    }
}

impl Drop for ClientPermit {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = lock(&self.counts.0).entry(self.address) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_address_has_its_own_count_and_leaves_nothing_behind() {
        let counts = ClientCounts::default();
        let take = |last: u8| counts.take(IpAddr::from([10, 0, 0, last]), 2);
        let permits = [take(1), take(1), take(1), take(2)];
        assert_eq!(permits.each_ref().map(Option::is_some), [true, true, false, true]);
        drop(permits);
        assert!(lock(&counts.0).is_empty());
    }
}
