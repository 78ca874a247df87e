//! Joining a system that already runs.
