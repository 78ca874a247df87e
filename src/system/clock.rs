//! The wall clock.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Returns the time since the Unix epoch. A clock that is set before it reads as zero, when no token has started.
pub(crate) fn since_1970() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or(Duration::ZERO)
}

/// Returns the time in Unix seconds.
pub(crate) fn now() -> i64 {
    since_1970().as_secs().cast_signed()
}
