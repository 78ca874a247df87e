//! The wall clock.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(crate) fn since_1970() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

pub(crate) fn now() -> i64 {
    since_1970().as_secs().cast_signed()
}
