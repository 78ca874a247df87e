//! A request's path with every reading that a server might give it.

use super::decode::{ESCAPED_SLASH, decode, decode_again};
use super::error::PathError;
use super::lenient::{may_normalize_differently, read_leniently, read_leniently_with_backslash_as_text};
use super::normalized::NormalizedPath;
use super::segment::{PathStage, is_cookieless, is_dots, segments};
use super::target::without_query;
use crate::validator::identity::fold;
use crate::validator::text::all_bytes;

/// The readings of one path. A request passes only if they all meet the same routes.
#[derive(Debug)]
pub(crate) struct RequestPath {
    /// As IIS reads it.
    pub(crate) primary: NormalizedPath,
    /// With `%2F` as part of a segment, where there is one.
    pub(crate) with_encoded_slash: Option<NormalizedPath>,
    /// With every liberty that some server takes, where that may change anything.
    lenient: Option<NormalizedPath>,
    /// The lenient reading with a backslash as part of a segment, where there is one.
    pub(crate) with_backslash: Option<NormalizedPath>,
    /// It has `;`, `:` or a doubled escape before the service root, as only file names may.
    pub(crate) has_reserved_chars: bool,
}

impl RequestPath {
    /// Reads a target in origin form. The query is not looked at.
    pub(crate) fn parse(target: &[u8]) -> Result<Self, PathError> {
        let raw = without_query(target);
        if !raw.starts_with(b"/") {
            return Err(PathError::NoLeadingSlash);
        }
        // Most paths are made only of bytes that no server reads in a second way.
        if all_bytes(raw, is_plain)
            && let Ok(text) = str::from_utf8(raw)
        {
            let primary = NormalizedPath::new(text.len(), segments(&fold::strict(text)));
            return Ok(Self {
                primary,
                with_encoded_slash: None,
                lenient: None,
                with_backslash: None,
                has_reserved_chars: false,
            });
        }
        let decoded = decode(raw)?;
        let has_reserved_chars = check_segments(&decoded)?;
        let folded = fold::strict(&decoded);
        let size = folded.len();
        let has_backslash = folded.contains('\\');
        let path = Self {
            primary: NormalizedPath::new(size, folded.split(['/', ESCAPED_SLASH])),
            with_encoded_slash: folded.contains(ESCAPED_SLASH).then(|| NormalizedPath::new(size, segments(&folded))),
            lenient: may_normalize_differently(&folded).then(|| read_leniently(&folded)).transpose()?,
            with_backslash: has_backslash.then(|| read_leniently_with_backslash_as_text(&folded)).transpose()?,
            has_reserved_chars,
        };
        let hides_target = |reading: &NormalizedPath| reading.is_batch() || reading.is_csom();
        if has_backslash && hides_target(path.lenient()) && !hides_target(&path.primary) {
            return Err(PathError::BatchAfterBackslash);
        }
        Ok(path)
    }

    /// The reading with every liberty that some server takes.
    pub(crate) fn lenient(&self) -> &NormalizedPath {
        self.lenient.as_ref().unwrap_or(&self.primary)
    }

    /// Whether the lenient reading may differ from the primary one.
    pub(crate) fn has_lenient_reading(&self) -> bool {
        self.lenient.is_some()
    }

    /// Whether a route may have this path: it has no `;`, `:`, backslash or escape that servers read in several ways.
    pub(crate) fn can_be_route(&self) -> bool {
        !self.has_reserved_chars && self.with_encoded_slash.is_none() && !self.primary.text().contains([';', ':', '\\'])
    }

    /// Whether every reading of this path lies within `prefix`.
    pub(crate) fn is_within(&self, prefix: &Self) -> bool {
        self.primary.is_within(&prefix.primary)
            && self.lenient().is_within(prefix.lenient())
            && self.with_backslash.as_ref().is_none_or(|other| other.is_within(prefix.lenient()))
            && self.with_encoded_slash.as_ref().is_none_or(|other| other.is_within(&prefix.primary))
    }

    /// Whether any reading names `$batch`, which carries its real targets in the body.
    pub(crate) fn is_batch(&self) -> bool {
        self.readings().any(NormalizedPath::is_batch)
    }

    /// Whether it is the `$batch` endpoint itself. `is_batch` also holds for a file of that name, so it may only refuse.
    pub(crate) fn is_batch_endpoint(&self) -> bool {
        self.lenient().only_segment_after_root() == Some("$batch")
            && self.readings().all(|reading| reading.only_segment_after_root().is_some())
    }

    /// Whether any reading names `ProcessQuery` or `SP.AppContextSite`, whose real target we never see.
    pub(crate) fn is_csom(&self) -> bool {
        self.readings().any(NormalizedPath::is_csom)
    }

    fn readings(&self) -> impl Iterator<Item = &NormalizedPath> {
        std::iter::once(&self.primary).chain(&self.lenient).chain(&self.with_backslash)
    }
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | matches!(byte, b'/' | b'_' | b'-' | b'$')
}

/// Refuses the segments that servers read in several ways, and returns whether one before the handler
/// has reserved characters.
fn check_segments(decoded: &str) -> Result<bool, PathError> {
    let mut stage = PathStage::Web;
    let mut has_reserved_chars = false;
    for segment in segments(decoded) {
        if segment.split([ESCAPED_SLASH, '\\']).any(is_dots) {
            return Err(PathError::DotSegment);
        }
        if stage != PathStage::AfterHandler {
            check_file_name(segment)?;
            has_reserved_chars |= segment.contains([';', ':']) || decode_again(segment) != segment;
            stage = stage.after(segment);
        }
    }
    Ok(has_reserved_chars)
}

/// Checks a segment up to and including the handler, where the server still looks for files and folders.
fn check_file_name(segment: &str) -> Result<(), PathError> {
    if segment.contains('\\') {
        Err(PathError::Backslash)
    } else if segment.contains(ESCAPED_SLASH) {
        Err(PathError::EscapedSlash)
    } else if is_cookieless(segment) {
        Err(PathError::Cookieless)
    } else if segment.ends_with(['.', ' ']) {
        Err(PathError::TrailingDotOrSpace)
    } else {
        Ok(())
    }
}
