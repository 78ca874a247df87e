//! Dividing a limit among sites, so that no site can take all of it from another.
//!
//! A quarter of the limit is reserved, in equal parts. The rest goes to whoever asks first.

use super::counter::{Counter, CounterPermit};

/// One part in this many is reserved.
const RESERVED_FRACTION: usize = 4;

/// A limit that is divided into shares. A clone is the same limit.
#[derive(Clone, Default)]
pub(crate) struct SharedLimit {
    shares: Counter,
    /// What is held beyond the reserves.
    common: Counter,
}

/// One holder's claim on a `SharedLimit`. It has its reserve for as long as it lives.
pub(crate) struct Share {
    whole: SharedLimit,
    reserved: Counter,
    _member: CounterPermit,
}

impl SharedLimit {
    pub(crate) fn new_share(&self) -> Share {
        Share { whole: self.clone(), reserved: Counter::default(), _member: self.shares.take_unlimited() }
    }
}

impl Share {
    /// One unit of the whole `limit`. `None` if this share's reserve and the common part are both used up.
    pub(crate) fn take(&self, limit: usize) -> Option<CounterPermit> {
        let shares = self.whole.shares.held().max(1);
        let reserve = (limit / (RESERVED_FRACTION * shares)).max(1);
        self.reserved.take(reserve).or_else(|| self.whole.common.take(limit.saturating_sub(reserve * shares)))
    }

    /// One unit past the common part, for a caller who makes another give one up. Overdrafts are bounded too.
    pub(crate) fn overdraw(&self, limit: usize) -> Option<CounterPermit> {
        self.whole.common.take(limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_all(share: &Share, limit: usize) -> Vec<CounterPermit> {
        std::iter::from_fn(|| share.take(limit)).collect()
    }

    #[test]
    fn a_lone_share_has_the_whole_limit() {
        let whole = SharedLimit::default();
        drop(whole.new_share());
        for limit in [1, 2, 7, 100] {
            assert_eq!(take_all(&whole.new_share(), limit).len(), limit);
        }
    }

    #[test]
    fn a_greedy_share_leaves_each_other_its_reserve() {
        let whole = SharedLimit::default();
        let shares = [(); 3].map(|()| whole.new_share());
        let held = shares.each_ref().map(|share| take_all(share, 120));
        assert_eq!(held.each_ref().map(Vec::len), [100, 10, 10]);
    }
}
