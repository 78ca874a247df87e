//! Reads `concurrency`, which sites and apps both have.

use crate::config::quantity;
use crate::config::table::Table;

/// How many requests may be in flight at once. `root` is the top of the file.
pub(super) fn concurrency(table: &Table<'_>, root: &Table<'_>) -> Option<usize> {
    let limit = table.value("concurrency", |raw| quantity::count(raw, 10_000_000))?;
    if root.has("forward_auth") && !root.has("listen") {
        let cause = "`concurrency` has no effect under [forward_auth], which never learns when a request ends";
        table.warn("concurrency", cause, "set the limit in the proxy in front");
    }
    Some(limit)
}
