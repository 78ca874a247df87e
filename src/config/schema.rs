//! The kinds of table that a file may hold.

/// A kind of table: its heading, and the keys that it takes.
pub(crate) struct Schema {
    pub(crate) heading: &'static str,
    pub(crate) keys: &'static [&'static str],
}
