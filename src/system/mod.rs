//! What the operating system provides: the clock, random bytes, files and threads.

pub(crate) mod blocking_pool;
pub(crate) mod clock;
pub(crate) mod file;
pub(crate) mod random;
