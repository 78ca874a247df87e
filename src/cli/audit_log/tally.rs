//! How often something was logged, and between which dates.

use std::fmt;

use jiff::Timestamp;

use super::record::LoggedRecord;

/// A count of records, with the times of the first and the last.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) count: u64,
    /// Those that only a trial let through.
    observed: u64,
    span: Option<(Timestamp, Timestamp)>,
}

impl Tally {
    pub(crate) fn add(&mut self, record: &LoggedRecord<'_>) {
        let time = record.time;
        self.observed += u64::from(record.was_observed());
        self.count += 1;
        self.span = Some(self.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.count, if self.count == 1 { "call" } else { "calls" })?;
        let Some((first, last)) = self.span else { return Ok(()) };
        let [first, last] = [first, last].map(|time| time.strftime("%F").to_string());
        if first == last {
            write!(f, " on {first}")?
        } else {
            write!(f, " from {first} to {last}")?
        }
        if self.observed > 0 {
            write!(f, " ({} that only a trial let through)", self.observed)?;
        }
        Ok(())
    }
}
