//! Reads an OData `$batch` into its requests. The body goes on byte for byte, so the reader refuses whatever
//! another one might split in a different way.

mod content_type;
mod error;
mod head;
mod multipart;
mod part;
#[cfg(test)]
mod tests;
mod url;

use self::content_type::PartType;
pub(crate) use self::error::BatchError;
use self::head::Lines;
pub(crate) use self::multipart::Multipart;
pub(crate) use self::part::BatchPart;
pub(crate) use self::url::UrlBase;
use super::headers::{HeaderSource, only, same};
use crate::validator::check_log::ensure;

/// Far more than any client sends. It bounds the work that one batch can cause.
const MAX_PARTS: usize = 10_000;

/// The requests of a batch in their order, with those in change sets. `headers` are those of the batch itself.
pub(crate) fn read<'a>(headers: &impl HeaderSource, body: &'a [u8]) -> Result<Vec<BatchPart<'a>>, BatchError> {
    let named = |wanted| headers.fields().filter(move |(name, _)| same(name, wanted)).map(|(_, value)| value);
    ensure(named("content-encoding").next().is_none(), || BatchError::Encoded)?;
    let content_type = only(named("content-type")).ok().flatten().ok_or(BatchError::NoBoundary)?;
    let Ok(PartType::Multipart { boundary }) = PartType::read(content_type) else {
        return Err(BatchError::NoBoundary);
    };
    let mut parts = Vec::new();
    let mut batch = Multipart::open(body, boundary)?;
    while let Some(mut section) = batch.next_section()? {
        let PartType::Multipart { boundary } = head::read_mime_head(&mut section)? else {
            add_part(&mut parts, section)?;
            continue;
        };
        let mut change_set = Multipart::open(section.rest, boundary)?;
        ensure(change_set.line_end == section.line_end, || BatchError::MixedLineEnds)?;
        while let Some(mut section) = change_set.next_section()? {
            ensure(head::read_mime_head(&mut section)? == PartType::Request, || BatchError::Nested)?;
            add_part(&mut parts, section)?;
        }
    }
    Ok(parts)
}

fn add_part<'a>(parts: &mut Vec<BatchPart<'a>>, section: Lines<'a>) -> Result<(), BatchError> {
    ensure(parts.len() < MAX_PARTS, || BatchError::TooManyParts(MAX_PARTS))?;
    parts.push(BatchPart::read(section)?);
    Ok(())
}
