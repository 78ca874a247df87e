//! Everything that is shared and changes.

pub mod cache;
pub mod clock;
pub mod file;
pub mod live;
pub mod rate;
pub mod refresh;
pub mod setup;
pub mod snapshot;
pub mod stored_keys;
