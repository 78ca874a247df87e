//! The versions of HTTP.

/// The protocol that a client speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Version {
    Http10,
    #[default]
    Http11,
    Http2,
}
