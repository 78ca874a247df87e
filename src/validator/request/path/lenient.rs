//! The reading of a server that takes every liberty with a path.

use super::decode::{ESCAPED_SLASH, decode_again};
use super::error::PathError;
use super::normalized::NormalizedPath;
use super::segment::is_cookieless;
use crate::validator::identity::fold;

/// No chain of servers decodes a path more often than this, after the first time.
const MAX_EXTRA_DECODINGS: usize = 3;

/// Whether the lenient reading may differ. This quick test spares ordinary paths, and may say yes too often.
pub(super) fn may_normalize_differently(path: &str) -> bool {
    let has_odd_end = |segment: &str| segment.starts_with([' ', '(']) || segment.ends_with([' ', '.']);
    path.bytes().any(|byte| matches!(byte, b'%' | b';' | b':' | b'\\' | 128..))
        || path.split(['/', ESCAPED_SLASH]).any(has_odd_end)
}

/// Reads a decoded path leniently: decoded again, folded aggressively, with backslashes as slashes, and without
/// path parameters, stream names, sessions or trailing dots.
pub(super) fn read_leniently(path: &str) -> Result<NormalizedPath, PathError> {
    let mut text = path.replace(ESCAPED_SLASH, "/");
    for _ in 0..MAX_EXTRA_DECODINGS {
        text = decode_again(&text).into_owned();
    }
    let text = fold::aggressive(&text);
    let segments = || text.split(['/', '\\']).map(without_parameters);
    if segments().any(|segment| matches!(segment, "." | "..")) {
        return Err(PathError::DotSegment);
    }
    let trimmed = segments().map(|segment| segment.trim_end_matches(['.', ' ']));
    Ok(NormalizedPath::new(text.len(), trimmed.filter(|segment| !is_cookieless(segment))))
}

/// Reads a decoded path as leniently, but with its backslashes as text. A server that does so drops a backslash
/// along with the path parameters around it, and so may reach a route that no other reading does.
pub(super) fn read_leniently_with_backslash_as_text(path: &str) -> Result<NormalizedPath, PathError> {
    // Any character serves that has no meaning in a path.
    read_leniently(&path.replace('\\', "|"))
}

/// A segment up to its path parameters, its NTFS stream name or a control character.
fn without_parameters(segment: &str) -> &str {
    let ends_name = |c: char| c == ';' || c == ':' || c.is_control();
    segment.split(ends_name).next().unwrap_or(segment).trim()
}
