//! How the gate reads headers, and the names that have a meaning to it.
//!
//! CGI and ASP.NET read `X_A`, `X.A` and `X-A` as one name, so comparisons here fold punctuation as well as case.

use http::HeaderMap;

/// Everything that the gateway writes starts so, and nothing that a client sends may.
pub(crate) const PREFIX: &str = "x-realmgate-";
/// The headers with which a `POST` can stand for another method.
pub(crate) const METHOD_OVERRIDES: [&str; 3] = ["x-http-method", "x-http-method-override", "x-method-override"];
/// IIS's URL Rewrite takes the path from these, after we have authorized another.
pub(crate) const REWRITES: [&str; 2] = ["x-original-url", "x-rewrite-url"];
/// The forwarding headers that the gateway writes itself.
pub(crate) const FORWARDING: [&str; 3] = ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"];
/// Office Online Server's second credential.
pub(crate) const PROOF_TOKEN: &str = "x-proof-token";

/// The headers of a message, however the server that read them keeps them.
pub(crate) trait HeaderSource {
    /// Each header as its name and its value. A name may be in any letter case.
    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])>;

    /// The values of the headers with this name, whatever its letter case, in the order in which they came.
    fn values(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]>;
}

impl HeaderSource for HeaderMap {
    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.iter().map(|(name, value)| (name.as_str().as_bytes(), value.as_bytes()))
    }

    fn values(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.get_all(name).into_iter().map(|value| value.as_bytes())
    }
}

/// Headers as pairs of a name and a value, in the order in which they came.
#[derive(Default)]
pub(crate) struct HeaderList<'a>(pub(crate) Vec<(&'a [u8], &'a [u8])>);

impl HeaderSource for HeaderList<'_> {
    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.0.iter().copied()
    }

    fn values(&self, wanted: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.0.iter().filter(|(name, _)| name.eq_ignore_ascii_case(wanted.as_bytes())).map(|(_, value)| *value)
    }
}

/// A header that may come once came more often.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the header came more than once")]
pub(crate) struct RepeatedHeader;

/// The value of a header that may come once. Of two values, each server might believe another.
pub(crate) fn only_value<'a>(headers: &'a impl HeaderSource, name: &str) -> Result<Option<&'a [u8]>, RepeatedHeader> {
    only(headers.values(name))
}

/// The one value among these, if there is any.
pub(super) fn only<'a>(mut values: impl Iterator<Item = &'a [u8]>) -> Result<Option<&'a [u8]>, RepeatedHeader> {
    let first = values.next();
    if values.next().is_some() { Err(RepeatedHeader) } else { Ok(first) }
}

/// Whether a backend might read these two as one name.
pub(crate) fn same(name: &[u8], other: &str) -> bool {
    let fold = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'-' };
    name.len() == other.len() && name.iter().zip(other.bytes()).all(|(left, right)| fold(*left) == fold(right))
}

/// Whether a backend might read this name as starting with `prefix`.
pub(crate) fn starts(name: &[u8], prefix: &str) -> bool {
    name.get(..prefix.len()).is_some_and(|start| same(start, prefix))
}

/// Whether a backend might read this name as one of `names`.
pub(crate) fn is_among(name: &[u8], names: &[&str]) -> bool {
    names.iter().any(|other| same(name, other))
}

/// Whether a name already has a job, so that it cannot carry an identity field.
pub(crate) fn is_reserved(name: &str) -> bool {
    const HTTP: [&str; 14] = [
        "authorization",
        "connection",
        "content-length",
        "cookie",
        "destination",
        "expect",
        "host",
        "keep-alive",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    ];
    let lists: [&[&str]; 5] = [&HTTP, &METHOD_OVERRIDES, &REWRITES, &FORWARDING, &[PROOF_TOKEN]];
    starts(name.as_bytes(), PREFIX) || lists.iter().any(|names| is_among(name.as_bytes(), names))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_the_same_in_any_case_and_with_any_punctuation() {
        assert!(same(b"X_Http.METHOD", "x-http-method"));
        assert!(starts(b"X_REALMGATE_User", PREFIX));
        assert!(!same(b"x-httpxmethod", "x-http-method"));
        assert!(!starts(b"x-realmgate", PREFIX));
    }

    #[test]
    fn a_header_that_came_twice_has_no_one_value() {
        let mut headers = HeaderMap::new();
        assert_eq!(only_value(&headers, "Origin"), Ok(None));
        headers.append("origin", "a".parse().unwrap());
        assert_eq!(only_value(&headers, "Origin"), Ok(Some(&b"a"[..])));
        headers.append("origin", "a".parse().unwrap());
        assert_eq!(only_value(&headers, "Origin"), Err(RepeatedHeader));
    }
}
