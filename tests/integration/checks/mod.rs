//! Checks and parser findings that no other test reaches.
