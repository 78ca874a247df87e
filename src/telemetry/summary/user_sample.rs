//! Counts different users in little memory, by the smallest hashes of their names (a K-minimum-values sketch).

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use serde::{Deserialize, Serialize};

use crate::validator::identity::fold;

/// Up to this many the count is exact, and beyond it off by about a tenth.
const SIZE: usize = 128;

/// The smallest hashes, in their order. Every thread and replica hashes alike, so that samples can be merged.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct UserSample(Vec<u32>);

impl UserSample {
    pub(super) fn add(&mut self, name: &str) {
        self.insert(FixedState::default().hash_one(&*fold::strict(name)) as u32);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|hash| self.insert(*hash));
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    pub(super) fn count(&self) -> u64 {
        match self.0.get(SIZE - 1) {
            Some(largest) => (((SIZE as u64 - 1) << 32) / u64::from(*largest).max(1)).max(SIZE as u64),
            None => self.0.len() as u64,
        }
    }

    fn insert(&mut self, hash: u32) {
        if self.0.get(SIZE - 1).is_none_or(|largest| hash < *largest)
            && let Err(place) = self.0.binary_search(&hash)
        {
            self.0.truncate(SIZE - 1);
            self.0.insert(place.min(self.0.len()), hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(users: std::ops::Range<u32>) -> UserSample {
        let mut sample = UserSample::default();
        users.for_each(|user| sample.add(&format!("User{user}")));
        sample
    }

    #[test]
    fn a_few_are_counted_exactly_and_many_roughly() {
        let mut few = sample(0..60);
        few.merge(&sample(30..100));
        few.add("USER1");
        assert_eq!(few.count(), 100);
        let mut many = sample(0..6000);
        many.merge(&sample(4000..10_000));
        assert!((7500..12_500).contains(&many.count()) && many.0.len() == SIZE, "{}", many.count());
    }
}
