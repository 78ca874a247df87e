//! One request inside a batch.

use memchr::memmem;

use super::error::BatchError;
use super::head::{Lines, is_token};
use super::multipart::is_blank;
use crate::validator::check_log::ensure;
use crate::validator::request::headers::HeaderList;

/// The head of a request in a batch. Its body is not looked at.
pub(crate) struct BatchPart<'a> {
    pub(crate) method: &'a str,
    /// As it was written, perhaps with raw spaces and UTF-8.
    pub(crate) url: &'a [u8],
    pub(crate) headers: HeaderList<'a>,
}

impl<'a> BatchPart<'a> {
    pub(super) fn read(mut section: Lines<'a>) -> Result<Self, BatchError> {
        let (method, url) = split_request_line(section.next_line()?).ok_or(BatchError::RequestLine)?;
        let headers = section.headers()?;
        // A reader that knows where a body ends might take what follows for another request.
        let has_no_body = method.eq_ignore_ascii_case("GET") || method.eq_ignore_ascii_case("HEAD");
        let after_body = section.after_declared_body(&headers)?;
        let is_whole = if has_no_body {
            is_blank(section.rest)
        } else {
            is_blank(after_body) || is_miscounted(section.rest, after_body)
        };
        ensure(is_whole, || BatchError::PartLength)?;
        Ok(Self { method, url, headers })
    }
}

/// Whether `Content-Length` counts the body's UTF-16 units, as PnP Core SDK does, and leaves no request over.
fn is_miscounted(body: &[u8], after_declared: &[u8]) -> bool {
    let units = str::from_utf8(body.trim_ascii_end()).map(|text| text.encode_utf16().count());
    units == Ok(body.len() - after_declared.len())
        && memmem::find(&after_declared.to_ascii_uppercase(), b"HTTP/").is_none()
}

/// The URL is all between the first space and the last, as SharePoint reads it.
fn split_request_line(line: &[u8]) -> Option<(&str, &[u8])> {
    let line = line.strip_suffix(b" HTTP/1.1").or_else(|| line.strip_suffix(b" HTTP/1.0"))?;
    let mut halves = line.splitn(2, |byte| *byte == b' ');
    let method = halves.next().filter(|method| is_token(method))?;
    let url = halves.next().filter(|url| !url.is_empty() && url.trim_ascii().len() == url.len())?;
    let is_clear = !url.contains(&b'\t') && memmem::find(url, b" HTTP/").is_none();
    str::from_utf8(method).ok().zip(is_clear.then_some(url))
}
