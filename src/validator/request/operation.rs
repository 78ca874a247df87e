//! What a request asks for, as the audit log keeps it and a replay reads it again.

use serde::Deserialize;

use super::headers::{HeaderList, HeaderSource, METHOD_OVERRIDES};
use super::methods::overrides;
use super::path::{split_absolute, without_query};

/// Longer than any path that SharePoint serves, and than any method.
const LOGGED_PATH: usize = 2048;
const LOGGED_METHOD: usize = 32;
/// There are three override headers, and no honest request repeats one.
const LOGGED_OVERRIDES: usize = 8;

/// The methods and paths of a request, or of one part of a batch. It has no query.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub(crate) struct Operation {
    pub(crate) method: String,
    pub(crate) path: String,
    #[serde(default)]
    pub(crate) overrides: Vec<String>,
    pub(crate) destination: Option<String>,
}

impl Operation {
    pub(crate) fn of(method: &str, target: &[u8], headers: &impl HeaderSource) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            method: text(logged_method(method.as_bytes())),
            path: text(logged_path(target)),
            overrides: logged_overrides(headers).map(text).collect(),
            destination: headers.values("destination").next().map(logged_path).map(text),
        }
    }

    /// The headers with which a request asks for this.
    pub(crate) fn headers(&self) -> HeaderList<'_> {
        let overrides = self.overrides.iter().map(|method| (METHOD_OVERRIDES[0].as_bytes(), method.as_bytes()));
        let destination = self.destination.iter().map(|path| (&b"destination"[..], path.as_bytes()));
        HeaderList(overrides.chain(destination).collect())
    }

    /// The bytes of its texts.
    pub(crate) fn size(&self) -> usize {
        [&self.method, &self.path].into_iter().chain(&self.overrides).chain(&self.destination).map(String::len).sum()
    }

    /// Whether a path is so long that the log may have only its start.
    pub(crate) fn may_be_cut(&self) -> bool {
        self.destination.iter().chain([&self.path]).any(|path| path.len() >= LOGGED_PATH)
    }
}

/// What a log may hold of a target: the start of its path. A query or a fragment may hold a token.
pub(crate) fn logged_path(target: &[u8]) -> &[u8] {
    let path = without_query(split_absolute(target).1).split(|byte| *byte == b'#').next().unwrap_or_default();
    path.get(..LOGGED_PATH).unwrap_or(path)
}

/// What a log may hold of a `Host`. A broken client may have put a password before the name, or a query after it.
pub(crate) fn logged_host(host: &[u8]) -> &[u8] {
    let name = without_query(host);
    // Behind a `?`, an `@` may end a password or be part of a query, so nothing is left.
    memchr::memrchr(b'@', host).map_or(name, |at| name.get(at + 1..).unwrap_or_default())
}

pub(crate) fn logged_method(method: &[u8]) -> &[u8] {
    method.get(..LOGGED_METHOD).unwrap_or(method)
}

pub(crate) fn logged_overrides(headers: &impl HeaderSource) -> impl Iterator<Item = &[u8]> {
    overrides(headers).filter(|method| !method.is_empty()).take(LOGGED_OVERRIDES).map(logged_method)
}
