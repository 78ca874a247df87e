//! Everything that is shared and changes.

pub mod cache;
pub mod clock;
pub mod failures;
pub mod file;
pub mod live;
pub mod queue;
pub mod random;
pub mod rate;
pub mod refresh;
pub mod roles;
pub mod setup;
pub mod signed;
pub mod snapshot;
pub mod stored_keys;
