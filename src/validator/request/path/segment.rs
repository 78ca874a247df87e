//! What single segments of a path mean to IIS and ASP.NET.

/// Extensions that IIS or ASP.NET hands to a program, which gets the rest of the path as text.
const HANDLERS: [&str; 21] = [
    "ascx", "ashx", "asmx", "asp", "aspx", "axd", "cgi", "cshtml", "dll", "exe", "idc", "php", "rem", "shtm", "shtml",
    "soap", "stm", "svc", "vbhtml", "xamlx", "xoml",
];

/// How far along a path a segment stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PathStage {
    /// Among the site's webs and folders, where every path starts.
    Web,
    /// Inside `_vti_bin` or `_layouts`, where segments are still files and folders.
    ServiceFolder,
    /// Past the handler, where the rest is its own text, such as OData.
    AfterHandler,
}

impl PathStage {
    /// The stage of the segment that follows this one.
    pub(super) fn after(self, segment: &str) -> Self {
        let is_root = |name: &str| self == Self::Web && segment.eq_ignore_ascii_case(name);
        if is_root("_vti_bin") || is_root("_layouts") {
            Self::ServiceFolder
        } else if is_root("_api") || has_handler_extension(segment) {
            Self::AfterHandler
        } else {
            self
        }
    }
}

fn has_handler_extension(segment: &str) -> bool {
    let Some((_, extension)) = segment.rsplit_once(['.']) else { return false };
    HANDLERS.iter().any(|handler| handler.eq_ignore_ascii_case(extension))
}

/// The pieces between a path's slashes. `split('/')` gives the same, and is slow to start on short pieces.
pub(crate) fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split(['/'])
}

/// Whether Windows may read this segment as `.` or `..`.
pub(super) fn is_dots(segment: &str) -> bool {
    segment.bytes().all(|byte| matches!(byte, b'.' | b' ')) && segment.contains('.')
}

/// Whether this is a segment such as `(S(x))`, which ASP.NET removes before it routes.
pub(super) fn is_cookieless(segment: &str) -> bool {
    matches!(segment.as_bytes(), [b'(', _, b'(', .., b')', b')'])
}
