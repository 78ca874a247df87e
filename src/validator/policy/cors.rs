//! Cross-origin resource sharing (CORS), by which a page on another origin may call a site and read its replies.
//!
//! The gateway must answer for the backend, since a browser sends its preflight without a token, and since
//! the backend never sees what we refuse. See <https://fetch.spec.whatwg.org/#http-cors-protocol>.

use std::sync::Arc;
use std::time::Duration;

use crate::validator::request::headers::{HeaderSource, only_value};

const ALLOW_ORIGIN: &str = "Access-Control-Allow-Origin";
const ALLOW_CREDENTIALS: &str = "Access-Control-Allow-Credentials";
const EXPOSE_HEADERS: &str = "Access-Control-Expose-Headers";
const VARY: &str = "Vary";
const REQUEST_METHOD: &str = "Access-Control-Request-Method";
const REQUEST_HEADERS: &str = "Access-Control-Request-Headers";
/// The most bytes of header names that a preflight is allowed. Anyone can send one, and HTTP/2 repeats a long list in a
/// single byte.
const MAX_ASKED_BYTES: usize = 2048;

/// The headers that [`CorsGrant::reply_headers`] replaces. A backend's own would otherwise widen the site's list.
pub(crate) const REPLACED: [&str; 4] = [ALLOW_ORIGIN, ALLOW_CREDENTIALS, EXPOSE_HEADERS, VARY];

/// What a page must read to know why it was refused, and when to try again.
const EXPOSED: [&str; 4] = ["WWW-Authenticate", "X-Realmgate-Reason", "request-id", "Retry-After"];

/// A header that the gateway writes.
pub(crate) type CorsHeader = (&'static str, String);

/// A site's `[site.cors]`.
pub(crate) struct Cors {
    /// Each as a browser writes it in `Origin`, so that comparing bytes is enough.
    pub(crate) origins: Vec<Arc<str>>,
    /// Whether a page may send cookies and logins, and still read the reply.
    pub(crate) credentials: bool,
    /// How long a browser may keep the answer to a preflight.
    pub(crate) max_age: Duration,
}

/// What the origin of one request may do with the reply.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum CorsGrant {
    /// The request names a listed origin, which may read the reply.
    Listed { origin: Arc<str>, credentials: bool },
    /// The request names another origin, several, or none.
    Unlisted,
}

impl Cors {
    pub(crate) fn lists(&self, origin: &str) -> bool {
        self.origins.iter().any(|listed| &**listed == origin)
    }

    /// Looks up the request's `Origin` in the list.
    pub(crate) fn grant(&self, request: &impl HeaderSource) -> CorsGrant {
        let asked = only_value(request, "Origin").ok().flatten();
        match self.origins.iter().find(|origin| Some(origin.as_bytes()) == asked) {
            Some(origin) => CorsGrant::Listed { origin: origin.clone(), credentials: self.credentials },
            None => CorsGrant::Unlisted,
        }
    }

    /// The headers that allow what an `OPTIONS` request asks for, if it is a listed origin's preflight.
    ///
    /// Any method and header is allowed, because the request that follows meets every rule of the gate.
    pub(crate) fn preflight(&self, request: &impl HeaderSource) -> Option<Vec<CorsHeader>> {
        let asks = request.values(REQUEST_METHOD).next().is_some();
        if !asks || self.grant(request) == CorsGrant::Unlisted {
            return None;
        }
        let mut headers = vec![("Access-Control-Max-Age", self.max_age.as_secs().to_string())];
        if let Some(method) = only_value(request, REQUEST_METHOD).ok().flatten().and_then(token) {
            headers.push(("Access-Control-Allow-Methods", method.into()));
        }
        let asked_bytes: usize = request.values(REQUEST_HEADERS).map(<[u8]>::len).sum();
        let names: Vec<_> =
            if asked_bytes <= MAX_ASKED_BYTES { tokens(request, REQUEST_HEADERS).collect() } else { Vec::new() };
        if !names.is_empty() {
            headers.push(("Access-Control-Allow-Headers", names.join(", ")));
        }
        Some(headers)
    }
}

impl CorsGrant {
    /// The headers that take the place of a reply's [`REPLACED`] ones.
    pub(crate) fn reply_headers(&self, reply: &impl HeaderSource) -> Vec<CorsHeader> {
        // Every reply varies, or a cache would give a listed origin the one that was made for another.
        let mut headers = vec![(VARY, extended(reply, VARY, &["Origin"]))];
        if let Self::Listed { origin, credentials } = self {
            headers.push((ALLOW_ORIGIN, origin.to_string()));
            headers.push((EXPOSE_HEADERS, extended(reply, EXPOSE_HEADERS, &EXPOSED)));
            if *credentials {
                headers.push((ALLOW_CREDENTIALS, "true".into()));
            }
        }
        headers
    }
}

/// The names that a header lists, followed by those of `more` that it lacks.
fn extended(headers: &impl HeaderSource, name: &'static str, more: &[&'static str]) -> String {
    let mut names: Vec<_> = tokens(headers, name).collect();
    for added in more {
        if !names.iter().any(|name| name.eq_ignore_ascii_case(added)) {
            names.push(added);
        }
    }
    names.join(", ")
}

/// The members of a list with commas. Any that is no token is left out, since a browser would drop the whole list.
fn tokens<'a>(headers: &'a impl HeaderSource, name: &'static str) -> impl Iterator<Item = &'a str> {
    headers.values(name).flat_map(|value| value.split(|byte| *byte == b',')).filter_map(token)
}

/// A method or a header's name, as RFC 9110, section 5.6.2 defines it.
fn token(text: &[u8]) -> Option<&str> {
    let text = text.trim_ascii();
    let fits = |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    str::from_utf8(text).ok().filter(|_| !text.is_empty() && text.iter().all(fits))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGE: &str = "https://spa.example.test";

    fn cors() -> Cors {
        Cors { origins: vec![PAGE.into()], credentials: false, max_age: Duration::from_secs(600) }
    }

    fn headers(all: &[(&str, &str)]) -> http::HeaderMap {
        all.iter()
            .map(|(name, value)| (name.parse().unwrap(), http::HeaderValue::from_bytes(value.as_bytes()).unwrap()))
            .collect()
    }

    fn lines(headers: &[CorsHeader]) -> Vec<String> {
        headers.iter().map(|(name, value)| format!("{name}: {value}")).collect()
    }

    #[test]
    fn only_one_exact_origin_is_listed() {
        assert_ne!(cors().grant(&headers(&[("origin", PAGE)])), CorsGrant::Unlisted);
        for other in ["null", "*", "", "http://spa.example.test", "https://spa.example.test.other.test"] {
            assert_eq!(cors().grant(&headers(&[("origin", other)])), CorsGrant::Unlisted, "{other}");
        }
        assert_eq!(cors().grant(&headers(&[("origin", PAGE), ("origin", PAGE)])), CorsGrant::Unlisted);
        assert_eq!(cors().grant(&headers(&[])), CorsGrant::Unlisted);
    }

    #[test]
    fn a_preflight_echoes_only_tokens() {
        let request =
            [("origin", PAGE), (REQUEST_METHOD, "GET PUT"), (REQUEST_HEADERS, "a,, <b>,é"), (REQUEST_HEADERS, " c ")];
        let allowed = cors().preflight(&headers(&request)).unwrap_or_default();
        assert_eq!(lines(&allowed), ["Access-Control-Max-Age: 600", "Access-Control-Allow-Headers: a, c"]);
        assert_eq!(cors().preflight(&headers(&[("origin", PAGE)])), None);
    }

    #[test]
    fn a_preflight_that_asks_for_too_many_headers_is_allowed_none() {
        let half = "a,".repeat(MAX_ASKED_BYTES / 4 + 1);
        let request = [("origin", PAGE), (REQUEST_METHOD, "GET"), (REQUEST_HEADERS, &half), (REQUEST_HEADERS, &half)];
        let allowed = cors().preflight(&headers(&request)).unwrap_or_default();
        assert_eq!(lines(&allowed), ["Access-Control-Max-Age: 600", "Access-Control-Allow-Methods: GET"]);
    }

    #[test]
    fn a_backends_lists_are_kept_and_nothing_is_listed_twice() {
        let reply = [("vary", "Accept"), ("vary", "origin"), (EXPOSE_HEADERS, "ETag, Request-Id")];
        let written = cors().grant(&headers(&[("origin", PAGE)])).reply_headers(&headers(&reply));
        let expected = [
            "Vary: Accept, origin",
            "Access-Control-Allow-Origin: https://spa.example.test",
            "Access-Control-Expose-Headers: ETag, Request-Id, WWW-Authenticate, X-Realmgate-Reason, Retry-After",
        ];
        assert_eq!(lines(&written), expected);
        assert_eq!(lines(&CorsGrant::Unlisted.reply_headers(&headers(&[]))), ["Vary: Origin"]);
    }
}
