//! The repairs that every forwarded message needs, so that IIS cannot tell it from a direct one.

use http::header::{CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, TRANSFER_ENCODING, WWW_AUTHENTICATE};
use http::{HeaderName, Version};
use pingora::Result;
use pingora::http::{RequestHeader, ResponseHeader};

use crate::validator::token::challenge::offers;

pub(crate) fn remove_headers(head: &mut RequestHeader, is_removed: impl Fn(&str) -> bool) {
    let names: Vec<HeaderName> = head.headers.keys().filter(|name| is_removed(name.as_str())).cloned().collect();
    for name in names {
        head.remove_header(&name);
    }
}

/// IIS answers 411 to these methods without a length, even when there is no body.
pub(crate) fn needs_length(head: &RequestHeader) -> bool {
    matches!(head.method.as_str(), "POST" | "PUT" | "PATCH" | "MERGE") && !head.headers.contains_key(CONTENT_LENGTH)
}

pub(crate) fn normalize_request(head: &mut RequestHeader, came_as: Version, has_body: bool) -> Result<()> {
    if !has_body && needs_length(head) {
        head.insert_header(CONTENT_LENGTH, "0")?;
    }
    // The request goes on as HTTP/1.1, but this client would take a `100 Continue` for the answer.
    if came_as == Version::HTTP_10 {
        head.remove_header(&EXPECT);
    }
    // HTTP/2 sends each cookie by itself, and HTTP/1 allows one header.
    if came_as == Version::HTTP_2 && head.headers.get_all(COOKIE).iter().nth(1).is_some() {
        let cookies: Vec<_> = head.headers.get_all(COOKIE).iter().map(|value| value.as_bytes()).collect();
        head.insert_header("Cookie", cookies.join(&b"; "[..]))?;
    }
    Ok(())
}

/// Removes what was meant for our connection to the backend alone.
pub(crate) fn normalize_response(head: &mut ResponseHeader, client: Version) {
    let named = head.headers.get_all(CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let named = named.flat_map(|value| value.split(',')).map(str::trim);
    let is_end_to_end = |name: &&str| {
        !["close", "keep-alive", "content-length", "transfer-encoding"].iter().any(|own| own.eq_ignore_ascii_case(name))
    };
    let is_hop = |name: &&HeaderName| matches!(name.as_str(), "keep-alive" | "proxy-connection" | "upgrade");
    let named = named.filter(is_end_to_end).filter_map(|name| HeaderName::try_from(name).ok());
    let names: Vec<HeaderName> = head.headers.keys().filter(is_hop).cloned().chain(named).collect();
    for name in names {
        head.remove_header(&name);
    }
    // HTTP/1.0 has no chunks. The end of the connection marks the body's end instead.
    if client == Version::HTTP_10 {
        head.remove_header(&TRANSFER_ENCODING);
    }
}

/// Keeps the challenges whose scheme passes, after `first`. A header that loses nothing stays as it was.
pub(crate) fn edit_challenges(
    head: &mut ResponseHeader,
    first: Option<&str>,
    keeps: impl Fn(&str) -> bool,
) -> Result<()> {
    let (mut values, mut changed): (Vec<Vec<u8>>, _) = (first.into_iter().map(Into::into).collect(), first.is_some());
    for value in head.headers.get_all(WWW_AUTHENTICATE) {
        let text = String::from_utf8_lossy(value.as_bytes());
        let offers = offers(&text);
        if offers.iter().all(|offer| keeps(offer.scheme)) {
            values.push(value.as_bytes().into());
        } else {
            values.extend(offers.iter().filter(|offer| keeps(offer.scheme)).map(|offer| offer.text.into()));
            changed = true;
        }
    }
    if changed {
        head.remove_header(&WWW_AUTHENTICATE);
        values.into_iter().try_for_each(|value| head.append_header("WWW-Authenticate", value).map(drop))?;
    }
    Ok(())
}

/// Schemes that authenticate a connection. They may be offered only where it is the client's own.
pub(crate) fn is_windows_scheme(scheme: &str) -> bool {
    ["NTLM", "Negotiate", "Kerberos", "Nego2"].iter().any(|own| own.eq_ignore_ascii_case(scheme))
}
