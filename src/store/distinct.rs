//! Counts the different names that were seen in a sliding time.

use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::rate_limit::Rate;

/// How often at most a full window is searched for names that have left it, for each thousand that it holds.
const SEARCH_INTERVAL: Duration = Duration::from_millis(1);

/// Digests of names, each with when it was last seen. It never holds more than the limit allows.
#[derive(Default)]
pub(crate) struct DistinctWindow {
    last_seen: HashMap<[u8; 16], Instant>,
    last_search: Option<Instant>,
}

impl DistinctWindow {
    /// Admits a name that was seen within the limit's period, and another while there is room.
    pub(crate) fn admit(&mut self, digest: [u8; 16], limit: Rate, now: Instant) -> bool {
        let is_recent = |seen: Instant| now.saturating_duration_since(seen) < limit.period;
        if let Some(seen) = self.last_seen.get_mut(&digest).filter(|seen| is_recent(**seen)) {
            *seen = now;
            return true;
        }
        self.last_seen.remove(&digest);
        let max = limit.count.get() as usize;
        let pause = SEARCH_INTERVAL * u32::try_from(self.last_seen.len() / 1000).unwrap_or(u32::MAX);
        if self.last_seen.len() >= max && self.last_search.is_none_or(|last| now >= last + pause) {
            self.last_seen.retain(|_, seen| is_recent(*seen));
            self.last_search = Some(now);
        }
        let has_room = self.last_seen.len() < max;
        if has_room {
            self.last_seen.insert(digest, now);
        }
        has_room
    }

    /// How long ago a name was last admitted, if that was within the period.
    pub(super) fn age_of(&self, digest: &[u8; 16], period: Duration, now: Instant) -> Option<Duration> {
        self.last_seen.get(digest).map(|seen| now.saturating_duration_since(*seen)).filter(|age| *age < period)
    }

    /// Each name that was admitted within the period, and how long ago.
    pub(super) fn ages(&self, period: Duration, now: Instant) -> impl Iterator<Item = ([u8; 16], Duration)> {
        let ages = self.last_seen.iter().map(move |(digest, seen)| (*digest, now.saturating_duration_since(*seen)));
        ages.filter(move |(_, age)| *age < period)
    }

    pub(super) fn forget(&mut self, digest: &[u8; 16]) {
        self.last_seen.remove(digest);
    }

    /// About how many bytes it takes.
    pub(crate) fn memory(&self) -> usize {
        self.last_seen.capacity() * (size_of::<([u8; 16], Instant)>() + 8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_its_place_for_as_long_as_it_comes_back() {
        let limit = Rate { count: 2.try_into().unwrap(), period: Duration::from_secs(60) };
        let start = Instant::now();
        let mut window = DistinctWindow::default();
        for (name, second, is_admitted) in [
            (1, 0, true),
            (2, 1, true),
            (3, 2, false),
            (1, 50, true),
            (3, 60, false),
            (3, 61, true),
            (2, 62, false),
            (1, 109, true),
        ] {
            assert_eq!(
                window.admit([name; 16], limit, start + Duration::from_secs(second)),
                is_admitted,
                "{name} at {second}"
            );
        }
    }

    #[test]
    fn refused_names_take_no_memory() {
        let limit = Rate { count: 10.try_into().unwrap(), period: Duration::from_secs(60) };
        let mut window = DistinctWindow::default();
        let admitted = (0..10_000_u128).filter(|name| window.admit(name.to_le_bytes(), limit, Instant::now())).count();
        assert_eq!(admitted, 10);
        assert!(window.memory() < 1000);
    }
}
