//! The kinds of table that a file may hold.

/// A kind of table: its heading, and the keys that it takes.
pub(crate) struct Schema {
    pub(crate) heading: &'static str,
    pub(crate) keys: &'static [&'static str],
}

impl Schema {
    /// Whether this table is written inside the other, as `[[app.allow]]` is inside `[[app]]`.
    pub(super) fn is_inside(&self, other: &Self) -> bool {
        let name = |schema: &Self| schema.heading.trim_matches(['[', ']']);
        name(self).strip_prefix(name(other)).is_some_and(|rest| rest.starts_with('.'))
    }
}
