//! One reading of a path. The gate decides on a decoded, case-folded view and forwards the
//! original bytes, so it refuses whatever the server behind might read another way.

use std::borrow::Cow;

use crate::validator::encoding::from_hex_pair;
use crate::validator::identity::fold;
use crate::validator::text::all_bytes;

/// Stands for `%2F` after decoding. No path may hold a control character of its own.
const ESCAPED_SLASH: char = '\0';

/// Extensions that IIS or ASP.NET hands to a program, which gets the rest of the path as text.
const HANDLERS: [&str; 21] = [
    "ascx", "ashx", "asmx", "asp", "aspx", "axd", "cgi", "cshtml", "dll", "exe", "idc", "php", "rem", "shtm", "shtml",
    "soap", "stm", "svc", "vbhtml", "xamlx", "xoml",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PathError {
    NoLeadingSlash,
    BadEscape,
    NotUtf8,
    Control,
    Backslash,
    Fragment,
    DotSegment,
    EscapedSlash,
    Cookieless,
    TrailingDotOrSpace,
    Punctuation,
    TwoRoutes,
}

impl std::fmt::Display for PathError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::NoLeadingSlash => "does not start with a slash",
            Self::BadEscape => "has a `%` without two hex digits after it",
            Self::NotUtf8 => "is not UTF-8 once decoded",
            Self::Control => "has a control character",
            Self::Backslash => "has a backslash",
            Self::Fragment => "has a `#` that is not escaped",
            Self::DotSegment => "has a segment of dots",
            Self::EscapedSlash => "has an escaped slash before the service root",
            Self::Cookieless => "has a cookieless-session segment such as (S(x))",
            Self::TrailingDotOrSpace => "has a segment that ends in a dot or a space",
            Self::Punctuation => "has `;`, `:` or a doubled escape before the service root",
            Self::TwoRoutes => "meets different rules depending on how it is read",
        })
    }
}

/// Folded segments, each after a slash, with `_api` written as `_vti_bin/client.svc`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NormalizedPath {
    text: String,
    /// Where `/_vti_bin` or `/_layouts` starts, if that is the first handler.
    service: Option<usize>,
}

impl NormalizedPath {
    fn new<S: AsRef<str>>(capacity: usize, segments: impl Iterator<Item = S>) -> Self {
        let mut reading = Self { text: String::with_capacity(capacity + 16), service: None };
        let mut stage = Stage::Web;
        for segment in segments {
            let mut segment = segment.as_ref();
            if segment.is_empty() {
                continue;
            }
            if stage == Stage::Web {
                stage = stage.after(segment);
                if stage == Stage::Folder || segment == "_api" {
                    reading.service = Some(reading.text.len());
                    segment = if segment == "_api" { "_vti_bin/client.svc" } else { segment };
                }
            }
            reading.text.extend(["/", segment]);
        }
        reading
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The part from the service root on.
    pub(crate) fn service(&self) -> Option<&str> {
        self.text.get(self.service?..)
    }

    /// One of SharePoint's four endpoints, under any web.
    pub(crate) fn is_endpoint(&self) -> bool {
        let file = self.service().and_then(|service| service.strip_prefix("/_vti_bin/"));
        let file = file.and_then(|rest| segments(rest).next());
        matches!(file, Some("client.svc" | "listdata.svc" | "sites.asmx"))
    }

    fn is_batch(&self) -> bool {
        let starts = ["$batch", "processquery", "sp.appcontextsite", "appcontextsite"];
        let mut segments = self.service().unwrap_or_default().split('/');
        segments.any(|segment| starts.iter().any(|start| segment.starts_with(start)))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Web,
    /// Inside `_vti_bin` or `_layouts`, where segments are still files and folders.
    Folder,
    /// Past the handler, where the rest is its own text, such as OData.
    Inside,
}

impl Stage {
    fn after(self, segment: &str) -> Self {
        let is = |name: &str| self == Self::Web && segment.eq_ignore_ascii_case(name);
        let extension = segment.rsplit_once(['.']).map(|(_, extension)| extension);
        if is("_vti_bin") || is("_layouts") {
            Self::Folder
        } else if is("_api") || extension.is_some_and(|e| HANDLERS.iter().any(|h| h.eq_ignore_ascii_case(e))) {
            Self::Inside
        } else {
            self
        }
    }
}

#[derive(Debug)]
pub(crate) struct RequestPath {
    /// As IIS reads it.
    pub(crate) primary: NormalizedPath,
    /// With `%2F` as part of a segment, where there is one.
    pub(crate) with_encoded_slash: Option<NormalizedPath>,
    /// With every liberty that some server takes, where that changes anything.
    loose: Option<NormalizedPath>,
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
        if let (true, Ok(text)) = (all_bytes(raw, is_plain), str::from_utf8(raw)) {
            let primary = NormalizedPath::new(text.len(), segments(&fold::strict(text)));
            return Ok(Self { primary, with_encoded_slash: None, loose: None, has_reserved_chars: false });
        }
        let decoded = decode(raw)?;
        let has_reserved_chars = check_segments(&decoded)?;
        let folded = fold::strict(&decoded);
        let size = folded.len();
        Ok(Self {
            primary: NormalizedPath::new(size, folded.split(['/', ESCAPED_SLASH])),
            with_encoded_slash: folded.contains(ESCAPED_SLASH).then(|| NormalizedPath::new(size, folded.split('/'))),
            loose: may_normalize_differently(&folded).then(|| loose(&folded)).transpose()?,
            has_reserved_chars,
        })
    }

    pub(crate) fn loose(&self) -> &NormalizedPath {
        self.loose.as_ref().unwrap_or(&self.primary)
    }

    /// `$batch`, `ProcessQuery` and `SP.AppContextSite` carry their real target elsewhere.
    pub(crate) fn is_batch(&self) -> bool {
        self.primary.is_batch() || self.loose().is_batch()
    }
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | matches!(byte, b'/' | b'_' | b'-' | b'$')
}

/// `split('/')`, which is slow to start on short pieces.
pub(crate) fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split(['/'])
}

pub(crate) fn without_query(target: &[u8]) -> &[u8] {
    target.split(|byte| *byte == b'?').next().unwrap_or_default()
}

/// Splits `http://host/path` into host and path. Any other target has no host.
pub(crate) fn split_absolute(target: &[u8]) -> (Option<&[u8]>, &[u8]) {
    let after = |scheme: &[u8]| {
        let (start, rest) = target.split_at_checked(scheme.len())?;
        start.eq_ignore_ascii_case(scheme).then_some(rest)
    };
    let Some(rest) = after(b"http://").or_else(|| after(b"https://")) else {
        return (None, target);
    };
    let end = rest.iter().position(|byte| matches!(byte, b'/' | b'?'));
    let (host, path) = rest.split_at(end.unwrap_or(rest.len()));
    (Some(host), if path.starts_with(b"/") { path } else { b"/" })
}

fn decode(raw: &[u8]) -> Result<Cow<'_, str>, PathError> {
    let check = |byte: u8| match byte {
        0..=31 | 127 => Err(PathError::Control),
        b'\\' => Err(PathError::Backslash),
        _ => Ok(byte),
    };
    for byte in raw {
        if check(*byte)? == b'#' {
            return Err(PathError::Fragment);
        }
    }
    let text = if raw.contains(&b'%') {
        let (mut bytes, mut rest) = (Vec::with_capacity(raw.len()), raw);
        while let Some((byte, tail)) = rest.split_first() {
            rest = tail;
            bytes.push(match (byte, tail) {
                (b'%', [high, low, after @ ..]) => {
                    rest = after;
                    let byte = check(from_hex_pair(*high, *low).ok_or(PathError::BadEscape)?)?;
                    if byte == b'/' { ESCAPED_SLASH as u8 } else { byte }
                }
                (b'%', _) => return Err(PathError::BadEscape),
                _ => *byte,
            });
        }
        Cow::Owned(String::from_utf8(bytes).map_err(|_| PathError::NotUtf8)?)
    } else {
        Cow::Borrowed(str::from_utf8(raw).map_err(|_| PathError::NotUtf8)?)
    };
    match !text.is_ascii() && text.chars().any(|c| c.is_control() && c != ESCAPED_SLASH) {
        true => Err(PathError::Control),
        false => Ok(text),
    }
}

/// Returns whether the path is punctuated.
fn check_segments(decoded: &str) -> Result<bool, PathError> {
    let (mut stage, mut has_reserved_chars) = (Stage::Web, false);
    for segment in segments(decoded) {
        if segment.split([ESCAPED_SLASH]).any(is_dots) {
            return Err(PathError::DotSegment);
        } else if stage == Stage::Inside {
            continue;
        } else if segment.contains(ESCAPED_SLASH) {
            return Err(PathError::EscapedSlash);
        } else if is_cookieless(segment) {
            return Err(PathError::Cookieless);
        } else if segment.ends_with(['.', ' ']) {
            return Err(PathError::TrailingDotOrSpace);
        }
        has_reserved_chars |= segment.contains([';', ':']) || decode_again(segment) != segment;
        stage = stage.after(segment);
    }
    Ok(has_reserved_chars)
}

fn is_dots(segment: &str) -> bool {
    segment.bytes().all(|byte| matches!(byte, b'.' | b' ')) && segment.contains('.')
}

/// ASP.NET removes a segment such as `(S(x))` before it routes.
fn is_cookieless(segment: &str) -> bool {
    matches!(segment.as_bytes(), [b'(', _, b'(', .., b')', b')'])
}

/// A quick test that spares ordinary paths the loose reading. It may say yes too often.
fn may_normalize_differently(path: &str) -> bool {
    let at_an_edge = |segment: &str| segment.starts_with([' ', '(']) || segment.ends_with([' ', '.']);
    path.bytes().any(|byte| matches!(byte, b'%' | b';' | b':' | 128..))
        || path.split(['/', ESCAPED_SLASH]).any(at_an_edge)
}

/// Decoded again, folded widely, and without path parameters, stream names, sessions or trailing dots.
fn loose(path: &str) -> Result<NormalizedPath, PathError> {
    let mut text = path.replace(ESCAPED_SLASH, "/");
    // No chain of servers decodes more often than this.
    for _ in 0..3 {
        text = decode_again(&text).into_owned();
    }
    let text = fold::aggressive(&text);
    let ends = |c: char| c == ';' || c == ':' || c.is_control();
    let segments = || text.split(['/', '\\']).map(|s| s.split(ends).next().unwrap_or_default().trim());
    if segments().any(|segment| matches!(segment, "." | "..")) {
        return Err(PathError::DotSegment);
    }
    let kept = segments().map(|segment| segment.trim_end_matches(['.', ' ']));
    Ok(NormalizedPath::new(text.len(), kept.filter(|segment| !is_cookieless(segment))))
}

/// Decodes `%XX` and IIS's `%uXXXX`, and leaves any other `%` alone.
fn decode_again(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return text.into();
    }
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text.as_bytes());
    while let Some((byte, tail)) = rest.split_first() {
        rest = tail;
        if let (b'%', [b'u' | b'U', a, b, c, d, after @ ..]) = (byte, tail)
            && let Some((high, low)) = from_hex_pair(*a, *b).zip(from_hex_pair(*c, *d))
        {
            let wide = char::from_u32(u16::from_be_bytes([high, low]).into()).unwrap_or_default();
            bytes.extend(wide.encode_utf8(&mut [0; 4]).as_bytes());
            rest = after;
        } else if let (b'%', [a, b, after @ ..]) = (byte, tail)
            && let Some(decoded) = from_hex_pair(*a, *b)
        {
            bytes.push(decoded);
            rest = after;
        } else {
            bytes.push(*byte);
        }
    }
    String::from_utf8_lossy(&bytes).into_owned().into()
}
