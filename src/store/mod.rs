//! Rate limits and failure counters.

pub(crate) mod failure_counter;
pub(crate) mod rate_limit;
