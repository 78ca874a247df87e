//! Rate limits, failure counters, and what was seen lately.

pub(crate) mod distinct;
pub(crate) mod failure_counter;
pub(crate) mod rate_limit;
pub(crate) mod recent;
pub(crate) mod sign_in_backoff;
