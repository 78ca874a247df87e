//! The parts of a request's target: host, path and query.

use crate::validator::text::strip_prefix_ignoring_case;

/// The target up to its first `?`.
pub(crate) fn without_query(target: &[u8]) -> &[u8] {
    target.split(|byte| *byte == b'?').next().unwrap_or(target)
}

/// Splits `http://host/path` into host and path. Any other target has no host.
pub(crate) fn split_absolute(target: &[u8]) -> (Option<&[u8]>, &[u8]) {
    let Some(rest) = after_scheme(target) else { return (None, target) };
    let end = rest.iter().position(|byte| matches!(byte, b'/' | b'?'));
    let (host, path) = rest.split_at(end.unwrap_or(rest.len()));
    (Some(host), if path.starts_with(b"/") { path } else { b"/" })
}

/// What follows `http://` or `https://`, if the target starts with one.
pub(crate) fn after_scheme(target: &[u8]) -> Option<&[u8]> {
    let after = |scheme: &[u8]| strip_prefix_ignoring_case(target, scheme);
    after(b"http://").or_else(|| after(b"https://"))
}

/// The path and the query of a target, to be sent one after the other without its host.
pub(crate) fn origin_form(target: &[u8]) -> [&[u8]; 2] {
    [without_query(split_absolute(target).1), target.split_at(without_query(target).len()).1]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_origin_form_keeps_the_query() {
        for (target, expected) in [("http://a?b=/c", "/?b=/c"), ("http://a/b?c?d", "/b?c?d"), ("/a", "/a")] {
            assert_eq!(origin_form(target.as_bytes()).concat(), expected.as_bytes(), "{target}");
        }
    }

    #[test]
    fn only_an_http_url_names_a_host() {
        for (target, host, path) in [
            ("/a?b", None, "/a?b"),
            ("//a/b", None, "//a/b"),
            ("ftp://a/b", None, "ftp://a/b"),
            ("HTTPS://a:8443/b?c", Some("a:8443"), "/b?c"),
            ("http://a", Some("a"), "/"),
            ("http://a?/b", Some("a"), "/"),
        ] {
            assert_eq!(split_absolute(target.as_bytes()), (host.map(str::as_bytes), path.as_bytes()), "{target}");
        }
    }
}
