//! W3C Trace Context: reading `traceparent`, and the ids of our own span.

use crate::validator::encoding::{from_hex, hex};

/// The ids of one request's span.
pub(crate) struct SpanIds {
    /// What the backend gets as `traceparent`.
    traceparent: String,
    pub(super) trace: [u8; 16],
    pub(super) own: [u8; 8],
    pub(super) parent: Option<[u8; 8]>,
    pub(super) is_https: bool,
}

impl SpanIds {
    /// Starts a span, if the caller's `traceparent` says so, or without a valid one for this share of requests.
    pub(super) fn start(traceparent: Option<&[u8]>, share: f64, is_https: bool) -> Option<Self> {
        let (trace, parent) = match traceparent.and_then(ParentSpan::parse) {
            Some(parent) if parent.is_sampled => (parent.trace, Some(parent.id)),
            None if fastrand::f64() < share => (fastrand::u128(1..).to_be_bytes(), None),
            _ => return None,
        };
        let own = fastrand::u64(1..).to_be_bytes();
        Some(Self { traceparent: format!("00-{}-{}-01", hex(&trace), hex(&own)), trace, own, parent, is_https })
    }

    pub(crate) fn traceparent(&self) -> &str {
        &self.traceparent
    }

    pub(crate) fn trace_id(&self) -> &str {
        trace_id(self.traceparent.as_bytes()).unwrap_or_default()
    }

    /// Whether the caller's header of this name gives way to ours. A `tracestate` belongs to the caller's trace.
    pub(crate) fn replaces(&self, name: &[u8]) -> bool {
        name.eq_ignore_ascii_case(b"traceparent") || (self.parent.is_none() && name.eq_ignore_ascii_case(b"tracestate"))
    }
}

/// The caller's span.
struct ParentSpan {
    trace: [u8; 16],
    id: [u8; 8],
    is_sampled: bool,
}

impl ParentSpan {
    /// Reads `version-traceid-parentid-flags`. A later version may have more fields.
    fn parse(header: &[u8]) -> Option<Self> {
        let mut fields = str::from_utf8(header).ok()?.split('-');
        let [version] = field(fields.next()?)?;
        let trace = field(fields.next()?).filter(|id| *id != [0; 16])?;
        let id = field(fields.next()?).filter(|id| *id != [0; 8])?;
        let [flags] = field(fields.next()?)?;
        let is_valid = version != 0xff && (version != 0 || fields.next().is_none());
        is_valid.then_some(Self { trace, id, is_sampled: flags & 1 == 1 })
    }
}

fn field<const N: usize>(digits: &str) -> Option<[u8; N]> {
    from_hex(Some(digits).filter(|digits| digits.len() == 2 * N)?)?.try_into().ok()
}

/// The trace's id in a `traceparent`, as the audit log has it.
pub(crate) fn trace_id(traceparent: &[u8]) -> Option<&str> {
    let id = str::from_utf8(traceparent).ok()?.split('-').nth(1).filter(|id| id.len() == 32)?;
    (id.bytes().all(|byte| byte.is_ascii_hexdigit()) && id.bytes().any(|byte| byte != b'0')).then_some(id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_valid_parent_decides_and_any_other_header_is_as_none() {
        let ids = format!("{}-{}", "4b".repeat(16), "0f".repeat(8));
        let parent_at =
            |header: String, share| SpanIds::start(Some(header.as_bytes()), share, false).map(|span| span.parent);
        assert_eq!(parent_at(format!("00-{ids}-01"), 0.0), Some(Some([15; 8])));
        assert_eq!(parent_at(format!("01-{ids}-03-more"), 0.0), Some(Some([15; 8])));
        assert_eq!(parent_at(format!("00-{ids}-00"), 1.0), None);
        for invalid in [
            format!("ff-{ids}-01"),
            format!("00-{ids}-01-more"),
            format!("00-{ids}"),
            format!("00-{ids}-01").replace("0f", "00"),
        ] {
            assert_eq!([0.0, 1.0].map(|share| parent_at(invalid.clone(), share)), [None, Some(None)], "{invalid}");
        }
    }
}
