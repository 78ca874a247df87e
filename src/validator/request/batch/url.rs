//! Where the URL of a batch's part leads.

use std::borrow::Cow;

use super::error::BatchError;
use crate::validator::check_log::ensure;
use crate::validator::host::Host;
use crate::validator::request::path::{RequestPath, segments, split_absolute, without_query};

/// The service root that relative URLs start from, such as `/sites/hr/_api/`.
/// It is unknown unless `$batch` stands right after it.
pub(crate) struct UrlBase<'a>(Option<&'a [u8]>);

/// A part's URL, resolved.
pub(crate) struct PartUrl<'a> {
    pub(crate) host: Option<Host<'a>>,
    /// The path from the top of the site, and the query.
    pub(crate) target: Cow<'a, [u8]>,
}

impl<'a> UrlBase<'a> {
    /// The base of the batch with this target.
    pub(crate) fn of(target: &'a [u8]) -> Self {
        let path = without_query(split_absolute(target).1);
        let path = path.strip_suffix(b"/").unwrap_or(path);
        let base = memchr::memrchr(b'/', path).and_then(|slash| path.get(..=slash));
        Self(base.filter(|base| RequestPath::parse(base).is_ok_and(|base| is_service_root(&base))))
    }

    /// The most bytes that the path of this URL can have once it is resolved.
    pub(crate) fn path_length(&self, url: &[u8]) -> usize {
        let path = without_query(split_absolute(url).1);
        path.len() + if path.starts_with(b"/") { 0 } else { self.0.map_or(0, <[u8]>::len) }
    }

    pub(crate) fn resolve<'u>(&self, url: &'u [u8]) -> Result<PartUrl<'u>, BatchError> {
        let (host, target) = split_absolute(url);
        let host = host.map(|host| Host::parse_bytes(host).ok_or(BatchError::Url)).transpose()?;
        ensure(!target.starts_with(b"//"), || BatchError::Url)?;
        let target = if target.starts_with(b"/") {
            Cow::Borrowed(target)
        } else {
            ensure(is_plainly_relative(target), || BatchError::Url)?;
            Cow::Owned([self.0.ok_or(BatchError::Url)?, target].concat())
        };
        // A path that cannot be read is refused later, with its own hint.
        if let Ok(path) = RequestPath::parse(&target) {
            ensure(!path.is_batch(), || BatchError::Nested)?;
            ensure(!is_reference(&path), || BatchError::Reference)?;
        }
        Ok(PartUrl { host, target })
    }
}

fn is_service_root(path: &RequestPath) -> bool {
    matches!(path.primary.service(), Some("/_vti_bin/client.svc" | "/_vti_bin/listdata.svc"))
}

/// Whether a URL with no leading slash can only mean something below the service root. It has no scheme, does not
/// start like a path on Windows, and names no service root of its own.
fn is_plainly_relative(url: &[u8]) -> bool {
    let mut name = url.iter().take_while(|byte| !b"/(?".contains(byte));
    let starts_with_name = url.first().is_some_and(|byte| !b"?\\".contains(byte)) && name.all(|byte| *byte != b':');
    let from_top = RequestPath::parse(&[b"/x.svc/", url].concat());
    let names_service =
        |path: &RequestPath| segments(path.lenient().text()).any(|name| matches!(name, "_api" | "_vti_bin"));
    starts_with_name && !from_top.as_ref().is_ok_and(names_service)
}

/// Whether the path starts with another part's `Content-ID`, as in `$1/items`.
fn is_reference(path: &RequestPath) -> bool {
    let path = path.lenient();
    let after_root = path.service().and_then(|service| segments(service).nth(3));
    let mut starts = segments(path.text()).nth(1).into_iter().chain(after_root);
    starts.any(|segment| segment.starts_with('$') && segment != "$metadata")
}
