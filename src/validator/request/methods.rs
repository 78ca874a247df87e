//! The methods that a request asks for: its own, and those in its override headers.

use super::headers::{HeaderSource, METHOD_OVERRIDES, is_among};

/// The values of a request's method override headers, in any spelling of their names.
pub(crate) fn overrides(headers: &impl HeaderSource) -> impl Iterator<Item = &[u8]> {
    let named = headers.fields().filter(|(name, _)| is_among(name, &METHOD_OVERRIDES));
    named.map(|(_, value)| value.trim_ascii())
}

/// Whether a server may answer this method with the request itself, and so show the caller a credential that we
/// added. An override header may hold a list, of which a server can take any entry.
pub(crate) fn is_echoed(method: &[u8]) -> bool {
    let mut entries = method.split(|byte| *byte == b',').map(<[u8]>::trim_ascii);
    entries.any(|entry| entry.eq_ignore_ascii_case(b"TRACE") || entry.eq_ignore_ascii_case(b"TRACK"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trace_and_track_are_echoed_in_any_case_and_inside_a_list() {
        for method in ["TRACE", "track", "GET, Trace", " TRACK ,GET"] {
            assert!(is_echoed(method.as_bytes()), "{method}");
        }
        for method in ["GET", "", "TRACES", "MERGE"] {
            assert!(!is_echoed(method.as_bytes()), "{method}");
        }
    }
}
