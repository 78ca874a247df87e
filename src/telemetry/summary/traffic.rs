//! The number of requests in each recent interval, for the admin page's chart.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::telemetry::record::OutcomeCounts;

const MAX_SAMPLES: usize = 180;

/// The requests in the interval that ended at `time`, or all until then.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) time: i64,
    pub(crate) counts: OutcomeCounts,
    /// Those of them that were let through, and then got a 5xx.
    #[serde(default)]
    pub(crate) failed: OutcomeCounts,
}

impl Sample {
    /// Joins each of its counts with the other's.
    pub(crate) fn combined(self, other: &Self, join: fn(u64, u64) -> u64) -> Self {
        let each =
            |own: OutcomeCounts, others: OutcomeCounts| std::array::from_fn(|index| join(own[index], others[index]));
        Self { time: self.time, counts: each(self.counts, other.counts), failed: each(self.failed, other.failed) }
    }
}

/// The latest closed intervals.
#[derive(Default)]
pub(super) struct Traffic {
    samples: VecDeque<Sample>,
    /// The requests from the start until the last interval was closed.
    totals: Sample,
}

impl Traffic {
    pub(super) fn close_interval(&mut self, totals: Sample) {
        if self.samples.len() == MAX_SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(self.open_interval(totals));
        self.totals = totals;
    }

    pub(super) fn samples(&self, totals: Sample) -> Vec<Sample> {
        self.samples.iter().copied().chain([self.open_interval(totals)]).collect()
    }

    fn open_interval(&self, totals: Sample) -> Sample {
        totals.combined(&self.totals, u64::saturating_sub)
    }
}
