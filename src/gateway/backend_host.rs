//! Translating between a site's public name and the `backend_host` that its backend has. No body is changed.

use crate::http1::headers::Headers;
use crate::validator::host::Host;
use crate::validator::request::path::after_scheme;

/// A scheme and a host, as one side of the gateway knows the site.
#[derive(Clone, Copy)]
pub(super) struct SiteOrigin<'a> {
    pub(super) is_https: bool,
    /// As in a `Host` header.
    pub(super) host: &'a [u8],
}

impl SiteOrigin<'_> {
    /// This origin, with all that follows the host in an absolute URL. `None` for any other URL.
    pub(super) fn in_place_of_origin(self, url: &[u8]) -> Option<Vec<u8>> {
        let (_, rest) = split_origin(url)?;
        Some([if self.is_https { &b"https://"[..] } else { b"http://" }, self.host, rest].concat())
    }
}

/// Writes the public origin where a response's `Location` or a cookie's `Domain` names the backend.
pub(super) fn to_public(headers: &mut Headers, backend_host: &str, public: SiteOrigin<'_>) {
    let (Some(backend), Some(public_host)) = (Host::parse(backend_host), Host::parse_bytes(public.host)) else {
        return;
    };
    headers.rewrite(|header| {
        if header.is("location") {
            let (named, _) = split_origin(header.value)?;
            is_same_host(&Host::parse_bytes(named)?, &backend).then(|| public.in_place_of_origin(header.value))?
        } else if header.is("set-cookie") {
            with_domain(header.value, &backend.name, &public_host.name)
        } else {
            None
        }
    });
}

/// Splits an absolute URL, or one that starts with `//`, into its host and all that follows.
fn split_origin(url: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest = after_scheme(url).or_else(|| url.strip_prefix(b"//"))?;
    Some(rest.split_at(rest.iter().position(|byte| b"/?#".contains(byte)).unwrap_or(rest.len())))
}

fn is_same_host(left: &Host<'_>, right: &Host<'_>) -> bool {
    left.name == right.name && left.unusual_port() == right.unusual_port()
}

/// The cookie with `new` as its `Domain`, if that is `old`.
fn with_domain(cookie: &[u8], old: &str, new: &str) -> Option<Vec<u8>> {
    let names_old = |attribute: &[u8]| {
        let Some((name, domain)) = str::from_utf8(attribute).ok().and_then(|text| text.split_once('=')) else {
            return false;
        };
        name.trim().eq_ignore_ascii_case("domain") && domain.trim().trim_start_matches('.').eq_ignore_ascii_case(old)
    };
    let replacement = format!(" Domain={new}");
    let mut parts: Vec<_> = cookie.split(|byte| *byte == b';').collect();
    // The first part is the cookie itself, whatever it is called.
    *parts.iter_mut().skip(1).rfind(|attribute| names_old(attribute))? = replacement.as_bytes();
    Some(parts.join(&b';'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_backends_own_name_is_translated() {
        for (name, value, expected) in [
            ("Location", "http://WFE.test/a?b=http://wfe.test/", "https://sp.test:8443/a?b=http://wfe.test/"),
            ("location", "https://wfe.test:443?a", "https://sp.test:8443?a"),
            ("Location", "http://wfe.test#a", "https://sp.test:8443#a"),
            ("Location", "//wfe.test/a", "https://sp.test:8443/a"),
            ("Location", "http://wfe.test:81/a", ""),
            ("Location", "http://wfe.test.example/a", ""),
            ("Location", "http://wfe.test@example/a", ""),
            ("Location", "/wfe.test", ""),
            ("Set-Cookie", "a=1;domain=.WFE.test; Secure", "a=1; Domain=sp.test; Secure"),
            ("Set-Cookie", "domain=wfe.test", ""),
            ("Set-Cookie", "a=1; Domain=test", ""),
            ("Link", "http://wfe.test/a", ""),
        ] {
            let mut headers = Headers::default();
            headers.append(name.as_bytes(), value.as_bytes());
            to_public(&mut headers, "wfe.test", SiteOrigin { is_https: true, host: b"sp.test:8443" });
            let expected = if expected.is_empty() { value } else { expected };
            assert_eq!(str::from_utf8(headers.get(name).unwrap()), Ok(expected));
        }
    }
}
