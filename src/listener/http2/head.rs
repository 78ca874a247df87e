//! Translating heads between HTTP/2 and the one form that the rest of the program knows.

use std::borrow::Cow;

use h2::RecvStream;
use http::header::{CONTENT_LENGTH, COOKIE, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode};

use super::fragments::MarkedStreams;
use crate::http1::headers::{Headers, MAX_HEADERS};
use crate::http1::request::{RequestHead, UnreadableRequest};
use crate::http1::response::ResponseHead;
use crate::validator::request::body_length::BodyLength;

/// A stream's head as HTTP/1 would have it, and its body.
pub(super) fn read_request(
    request: Request<RecvStream>,
    marked: &MarkedStreams,
) -> (Result<RequestHead, UnreadableRequest>, RecvStream) {
    let (parts, body) = request.into_parts();
    let authority = parts.uri.authority().map(|authority| authority.as_str());
    // CONNECT has no path.
    let target = parts.uri.path_and_query().map(|path| path.as_str()).or(authority).unwrap_or_default();
    // `h2` has cut the fragment off. With its `#` back, the target meets the same rule as in HTTP/1.
    let target: Cow<'_, str> =
        if marked.take(body.stream_id().as_u32()) { format!("{target}#").into() } else { target.into() };
    let headers = request_headers(authority, &parts.headers, target.len());
    (RequestHead::from_http2(parts.method.as_str(), &target, headers, !body.is_end_stream()), body)
}

fn request_headers(authority: Option<&str>, map: &HeaderMap, more_bytes: usize) -> Headers {
    // One more than the limit is enough to refuse the head.
    let fields = || map.iter().filter(|(name, _)| *name != COOKIE).take(MAX_HEADERS + 1);
    let size: usize = fields().map(|(name, value)| name.as_str().len() + value.len()).sum();
    let mut headers = Headers::with_capacity(map.len().min(MAX_HEADERS) + 1, size + more_bytes + 128);
    // `:authority` takes the place of `Host`. If the two differ, both stay, and the head is refused.
    let repeats_authority =
        |value: &HeaderValue| authority.is_some_and(|host| value.as_bytes().eq_ignore_ascii_case(host.as_bytes()));
    if let Some(authority) = authority {
        headers.append(b"Host", authority.as_bytes());
    }
    let mut has_cookies = false;
    for (name, value) in map {
        if headers.iter().len() > MAX_HEADERS {
            break;
        } else if name == COOKIE {
            // HTTP/2 sends each cookie by itself, and HTTP/1 allows one header.
            if !std::mem::replace(&mut has_cookies, true) {
                let cookies: Vec<_> = map.get_all(COOKIE).iter().map(|value| value.as_bytes().trim_ascii()).collect();
                headers.append(b"cookie", &cookies.join(&b"; "[..]));
            }
        } else if name != HOST || !repeats_authority(value) {
            headers.append(name.as_str().as_bytes(), value.as_bytes().trim_ascii());
        }
    }
    headers
}

/// A response's head for `h2`. Its names are in lower case, and it has no `Transfer-Encoding`.
pub(super) fn write_response(head: &ResponseHead) -> Result<Response<()>, http::Error> {
    let mut response = Response::new(());
    *response.status_mut() = StatusCode::from_u16(head.status)?;
    let map = response.headers_mut();
    map.try_reserve(head.headers.iter().len() + 1)?;
    for header in head.headers.iter().filter(|header| !header.kind.is_framing()) {
        map.try_append(HeaderName::from_bytes(header.name)?, HeaderValue::from_bytes(header.value)?)?;
    }
    if let (BodyLength::Exactly(length), false) = (head.length, head.is_interim()) {
        map.try_insert(CONTENT_LENGTH, length.into())?;
    }
    Ok(response)
}
