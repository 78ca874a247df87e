//! Dividing a limit among sites, so that no site can take all of it from another.
//!
//! A quarter of the limit is reserved, in equal parts. The rest is common, and goes to whoever asks first, except
//! that requests with no identity get only half of it.

use super::counter::{Counter, CounterPermit};

/// One part in this many is reserved.
const RESERVED_FRACTION: usize = 4;

/// Whose requests a share is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Callers {
    Verified,
    Anonymous,
}

/// A limit that is divided into shares. A clone is the same limit.
#[derive(Clone, Default)]
pub(crate) struct SharedLimit {
    shares: Counter,
    /// What is held beyond the reserves, and how much of that is for anonymous callers.
    common: Counter,
    common_anonymous: Counter,
}

/// One holder's claim on a `SharedLimit`. It has its reserve for as long as it lives.
pub(crate) struct Share {
    whole: SharedLimit,
    callers: Callers,
    reserved: Counter,
    _member: CounterPermit,
}

/// One unit of a `SharedLimit`, which is given back on drop.
pub(crate) struct SharePermit {
    _unit: CounterPermit,
    _anonymous: Option<CounterPermit>,
}

impl From<CounterPermit> for SharePermit {
    fn from(unit: CounterPermit) -> Self {
        Self { _unit: unit, _anonymous: None }
    }
}

impl SharedLimit {
    pub(crate) fn new_share(&self, callers: Callers) -> Share {
        Share { whole: self.clone(), callers, reserved: Counter::default(), _member: self.shares.take_unlimited() }
    }
}

impl Share {
    /// One unit of the whole `limit`. `None` if this share's reserve and the common part are both used up.
    ///
    /// Every share has a reserve of at least one. With more shares than half the limit, they can together pass it.
    pub(crate) fn take(&self, limit: usize) -> Option<SharePermit> {
        let shares = self.whole.shares.held().max(1);
        let reserve = (limit / (RESERVED_FRACTION * shares)).max(1);
        if let Some(unit) = self.reserved.take(reserve) {
            return Some(unit.into());
        }
        let common = limit.saturating_sub(reserve * shares).max(limit / 2);
        let anonymous = match self.callers {
            Callers::Anonymous => Some(self.whole.common_anonymous.take(common / 2)?),
            Callers::Verified => None,
        };
        Some(SharePermit { _unit: self.whole.common.take(common)?, _anonymous: anonymous })
    }

    /// One unit past the common part, for a caller who makes another give one up. Overdrafts are bounded too.
    pub(crate) fn overdraw(&self, limit: usize) -> Option<SharePermit> {
        self.whole.common.take(limit).map(Into::into)
    }
}

#[cfg(test)]
mod tests {
    use super::Callers::*;
    use super::*;

    fn take_all(share: &Share, limit: usize) -> Vec<SharePermit> {
        std::iter::from_fn(|| share.take(limit)).collect()
    }

    fn taken_in_turn<const N: usize>(callers: [Callers; N], limit: usize) -> [usize; N] {
        let whole = SharedLimit::default();
        let shares = callers.map(|callers| whole.new_share(callers));
        shares.each_ref().map(|share| take_all(share, limit)).each_ref().map(Vec::len)
    }

    #[test]
    fn a_lone_share_has_the_whole_limit() {
        let whole = SharedLimit::default();
        drop(whole.new_share(Verified));
        for limit in [1, 2, 7, 100] {
            assert_eq!(take_all(&whole.new_share(Verified), limit).len(), limit);
        }
    }

    #[test]
    fn a_greedy_share_leaves_each_other_its_reserve() {
        assert_eq!(taken_in_turn([Verified; 3], 120), [100, 10, 10]);
    }

    #[test]
    fn strangers_leave_half_of_the_common_part() {
        assert_eq!(taken_in_turn([Anonymous, Anonymous, Verified], 120), [55, 10, 55]);
    }

    #[test]
    fn a_crowd_of_idle_shares_leaves_a_common_part() {
        assert_eq!(taken_in_turn([Verified; 200], 100)[..2], [51, 1]);
    }
}
