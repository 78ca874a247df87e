//! Tables whose keys name headers that the gateway will write, such as a site's `headers` and an issuer's `claims`.

use crate::config::table::{Located, Table};
use crate::config::value::InvalidValue;
use crate::validator::request::headers::{is_reserved, same};
use crate::validator::text::sanitize;

/// Reads each header's name with its value. A name that cannot serve is reported and left out.
pub(super) fn header_pairs<T>(
    table: &Table<'_>,
    key: &str,
    parse: impl Fn(&str) -> Result<T, InvalidValue>,
) -> Vec<(String, T)> {
    header_pairs_unless(is_reserved, table, key, parse)
}

/// Like `header_pairs`, with other names reserved than those of a request.
pub(super) fn header_pairs_unless<T>(
    is_reserved: impl Fn(&str) -> bool,
    table: &Table<'_>,
    key: &str,
    parse: impl Fn(&str) -> Result<T, InvalidValue>,
) -> Vec<(String, T)> {
    let mut pairs: Vec<(String, T)> = Vec::new();
    for (name, Located { value, offset }) in table.pairs(key, parse) {
        let problem = if http::HeaderName::try_from(&name).is_err() {
            "is no header name"
        } else if is_reserved(&name) {
            "already has a meaning"
        } else if pairs.iter().any(|(other, _)| same(other.as_bytes(), &name)) {
            "is listed twice"
        } else {
            pairs.push((name, value));
            continue;
        };
        let cause = format!("\"{}\" in `{key}` {problem}", sanitize(&name));
        table.report.error(offset, cause, "choose a name of its own, such as \"X-Remote-User\"");
    }
    pairs
}
