//! A site's `request_headers` or `response_headers`.

use zeroize::Zeroizing;

use crate::http1::headers::Headers;
use crate::validator::request::headers::same;

/// Headers with fixed values, which replace any of their names that came. An empty value only removes.
#[derive(Clone, Default)]
pub(crate) struct FixedHeaders(pub(crate) Vec<(String, Zeroizing<String>)>);

impl FixedHeaders {
    /// Whether a header of this name, in any spelling, is replaced.
    pub(crate) fn replaces(&self, name: &[u8]) -> bool {
        self.0.iter().any(|(fixed, _)| same(name, fixed))
    }

    /// The headers to write.
    pub(crate) fn added(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.0.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| (name.as_str(), value.as_bytes()))
    }

    pub(super) fn apply_to(&self, headers: &mut Headers) {
        if !self.0.is_empty() {
            headers.retain(|header| !self.replaces(header.name));
            self.added().for_each(|(name, value)| headers.append(name.as_bytes(), value));
        }
    }
}
