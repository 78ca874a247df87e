//! A histogram of durations in plain integers, for one thread to fill.

use std::time::Duration;

use prometheus::proto;

const BUCKETS: usize = 10;

/// Counts durations in ten buckets. The first ends at `FIRST_NANOS`, and each other at four times the one before.
#[derive(Default)]
pub(super) struct DurationHistogram<const FIRST_NANOS: u64> {
    /// The last count is of the durations beyond every bucket.
    counts: [u64; BUCKETS + 1],
    sum: Duration,
}

impl<const FIRST_NANOS: u64> DurationHistogram<FIRST_NANOS> {
    fn upper_bound(bucket: usize) -> Duration {
        Duration::from_nanos(FIRST_NANOS << (2 * bucket))
    }

    pub(super) fn observe(&mut self, duration: Duration) {
        let bucket = (0..BUCKETS).find(|bucket| duration <= Self::upper_bound(*bucket)).unwrap_or(BUCKETS);
        self.counts[bucket] += 1;
        self.sum = self.sum.saturating_add(duration);
    }

    pub(super) fn add(&mut self, other: &Self) {
        for (count, more) in self.counts.iter_mut().zip(other.counts) {
            *count += more;
        }
        self.sum = self.sum.saturating_add(other.sum);
    }

    /// The histogram as Prometheus takes it, unless nothing has been observed.
    pub(super) fn export(&self) -> Option<proto::Histogram> {
        let total = self.counts.iter().sum();
        if total == 0 {
            return None;
        }
        let buckets = (0..BUCKETS).map(|index| {
            let mut bucket = proto::Bucket::default();
            // One division gives the nearest float, so that the `le` label is the short decimal.
            bucket.set_upper_bound(Self::upper_bound(index).as_nanos() as f64 / 1e9);
            bucket.set_cumulative_count(self.counts[..=index].iter().sum());
            bucket
        });
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(total);
        histogram.set_sample_sum(self.sum.as_secs_f64());
        Some(histogram)
    }
}
