//! The number of requests in each recent interval, for the admin page's chart.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::telemetry::record::OutcomeCounts;

const MAX_SAMPLES: usize = 180;

/// The requests in the interval that ended at `time`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) time: i64,
    pub(crate) counts: OutcomeCounts,
}

/// The latest closed intervals.
#[derive(Default)]
pub(super) struct Traffic {
    samples: VecDeque<Sample>,
    /// The requests from the start until the last interval was closed.
    totals: OutcomeCounts,
}

impl Traffic {
    pub(super) fn close_interval(&mut self, time: i64, totals: OutcomeCounts) {
        if self.samples.len() == MAX_SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(self.open_interval(time, totals));
        self.totals = totals;
    }

    pub(super) fn samples(&self, time: i64, totals: OutcomeCounts) -> Vec<Sample> {
        self.samples.iter().cloned().chain([self.open_interval(time, totals)]).collect()
    }

    fn open_interval(&self, time: i64, totals: OutcomeCounts) -> Sample {
        Sample { time, counts: std::array::from_fn(|index| totals[index].saturating_sub(self.totals[index])) }
    }
}
