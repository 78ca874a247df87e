//! Key files, reloads and published keys.
