//! Reads a `multipart/form-data` body (RFC 7578), as `curl --form`, Postman and `Invoke-RestMethod -Form` send it.

use crate::validator::request::batch::{BatchError, Multipart};
use crate::validator::text::strip_prefix_ignoring_case;

/// Why a multipart form cannot be read. No message quotes any of it.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum MultipartError {
    #[error(
        "The multipart form needs Content-Type: multipart/form-data with the boundary that its body uses. Let the client set that header itself."
    )]
    Boundary,
    #[error("The multipart form has no closing boundary. Send all of it.")]
    Unclosed,
    #[error("A part of the multipart form is encoded or compressed. Send it plain.")]
    Encoded,
    #[error("Each part of the multipart form needs one Content-Disposition: form-data, with one name.")]
    Name,
    #[error("The multipart form is malformed. Correct the client, or send application/x-www-form-urlencoded.")]
    Malformed,
}

impl From<BatchError> for MultipartError {
    fn from(error: BatchError) -> Self {
        match error {
            BatchError::NoBoundary => Self::Boundary,
            BatchError::Unclosed => Self::Unclosed,
            BatchError::Encoded => Self::Encoded,
            _ => Self::Malformed,
        }
    }
}

/// One part of a form.
pub(super) struct Field<'a> {
    pub(super) name: &'a [u8],
    pub(super) value: &'a [u8],
}

/// Whether a body is multipart. The body decides, since some clients send a wrong `Content-Type`.
pub(super) fn is_multipart(content_type: &[u8], body: &[u8]) -> bool {
    let has_boundary = |boundary: &[u8]| memchr::memmem::find(body, &[b"\n--", boundary].concat()).is_some();
    body.trim_ascii_start().starts_with(b"--") || boundary(content_type).is_some_and(has_boundary)
}

/// The fields of a form, in their order.
pub(super) fn fields<'a>(content_type: &[u8], body: &'a [u8]) -> Result<Vec<Field<'a>>, MultipartError> {
    let mut parts = Multipart::open(body, boundary(content_type).ok_or(MultipartError::Boundary)?)?;
    let mut fields = Vec::new();
    while let Some(mut part) = parts.next_section()? {
        let headers = part.headers()?;
        let disposition = only(headers.0.iter().filter(|(name, _)| name.eq_ignore_ascii_case(b"content-disposition")));
        let name =
            disposition.and_then(|(_, value)| parameter(value, "form-data", "name")).ok_or(MultipartError::Name)?;
        // The line end before a boundary belongs to the boundary.
        fields.push(Field { name, value: part.rest.strip_suffix(part.line_end).unwrap_or(part.rest) });
    }
    Ok(fields)
}

fn boundary(content_type: &[u8]) -> Option<&[u8]> {
    parameter(content_type, "multipart/form-data", "boundary").filter(|boundary| !boundary.is_empty())
}

/// The parameter of this name in a header's value, if that is of this kind and has it exactly once.
fn parameter<'a>(header: &'a [u8], kind: &str, name: &str) -> Option<&'a [u8]> {
    let mut is_quoted = false;
    let is_separator = move |byte: &u8| {
        is_quoted ^= *byte == b'"';
        *byte == b';' && !is_quoted
    };
    let mut pieces = header.split(is_separator).map(<[u8]>::trim_ascii);
    pieces.next().filter(|first| first.eq_ignore_ascii_case(kind.as_bytes()))?;
    let values = pieces.filter_map(|piece| strip_prefix_ignoring_case(piece, name.as_bytes())?.strip_prefix(b"="));
    match only(values)? {
        [b'"', quoted @ .., b'"'] => Some(quoted),
        bare => Some(bare),
    }
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    const TYPE: &[u8] = b"Multipart/Form-Data; charset=ISO-8859-1; boundary=\"b\"";

    fn read(head: &str, value: &str) -> Result<String, MultipartError> {
        let body = format!("--b\r\n{head}\r\n\r\n{value}\r\n--b--\r\n");
        let show = |field: &Field<'_>| format!("{}={}", field.name.escape_ascii(), field.value.escape_ascii());
        Ok(fields(TYPE, body.as_bytes())?.iter().map(show).collect())
    }

    #[test]
    fn a_value_is_taken_as_it_is() {
        for head in [
            "Content-Disposition: form-data; name=\"a\"",
            "Content-Type: text/plain; charset=utf-8\r\ncontent-disposition: form-data; name=a",
            "Content-Disposition: form-data; filename=\"x; name=b\"; name=\"a\"\r\nContent-Transfer-Encoding: 8bit",
        ] {
            assert_eq!(read(head, "1+%41&=").as_deref(), Ok("a=1+%41&="));
            assert_eq!(read(head, "").as_deref(), Ok("a="));
        }
    }

    #[test]
    fn a_part_with_two_readings_is_refused() {
        let named = "Content-Disposition: form-data; name=a";
        for head in ["Content-Type: text/plain", &format!("{named}; name=b"), &format!("{named}\r\n{named}")] {
            assert_eq!(read(head, "1"), Err(MultipartError::Name), "{head}");
        }
        assert_eq!(
            read(&format!("{named}\r\nContent-Transfer-Encoding: base64"), "MQ=="),
            Err(MultipartError::Encoded)
        );
        assert_eq!(read(named, "1--b"), Err(MultipartError::Malformed));
        assert_eq!(fields(b"multipart/form-data", b"--b--").err(), Some(MultipartError::Boundary));
    }
}
