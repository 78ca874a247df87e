//! Why a message cannot be read. No error quotes the message, which may hold a token.

use crate::validator::request::body_length::UnclearLength;

/// Why the request line and headers of a request, or the status line and headers of a response, are refused.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum HeadError {
    /// The request line is longer than any allowed target could make it.
    #[error("its target is too long")]
    TargetTooLong,
    /// The head is larger than its limit.
    #[error("its headers are too large")]
    TooLarge,
    /// There are more than 256 headers.
    #[error("it has more than 256 headers")]
    TooManyHeaders,
    /// The first line is not `METHOD target HTTP/1.x`, or not `HTTP/1.x status`.
    #[error("its first line is not HTTP/1.0 or HTTP/1.1")]
    FirstLine,
    /// The target has a control character.
    #[error("its target has a control character")]
    ControlInTarget,
    /// A request that may change something has a `#`. Cutting the target there would name another resource.
    #[error("its target has a `#`, which must be written as %23")]
    Fragment,
    /// A header line is not `name: value`.
    #[error("a header has a malformed name, such as one with a space before its colon, or is folded")]
    HeaderName,
    /// A header's value has a control character.
    #[error("a header has a control character in its value")]
    HeaderValue,
    /// There is more than one host.
    #[error("it names its host twice")]
    TwoHosts,
    /// `Content-Length` and `Transfer-Encoding` do not give one length.
    #[error("the length of its body is unclear")]
    Length(#[from] UnclearLength),
    /// `Connection` asks to remove a header that must be forwarded, or is no short list of names.
    #[error("its Connection header names a header that must be forwarded, or too many")]
    Connection,
    /// A response switches protocols, which no forwarded request asks for.
    #[error("it switches protocols (101), which the request did not ask for")]
    Upgrade,
}

impl From<httparse::Error> for HeadError {
    fn from(error: httparse::Error) -> Self {
        match error {
            httparse::Error::TooManyHeaders => Self::TooManyHeaders,
            httparse::Error::HeaderName => Self::HeaderName,
            httparse::Error::HeaderValue | httparse::Error::NewLine => Self::HeaderValue,
            httparse::Error::Status | httparse::Error::Token | httparse::Error::Version => Self::FirstLine,
        }
    }
}

/// Why a body is refused.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum BodyError {
    /// A chunk's size is missing, is no hexadecimal number, or overflows.
    #[error("a chunk's size is missing or is no hexadecimal number")]
    ChunkSize,
    /// A line or a chunk does not end in CR LF.
    #[error("a chunk or its size line does not end in CR LF")]
    ChunkEnd,
    /// A chunk extension or a trailer is malformed.
    #[error("a chunk extension or a trailer is malformed")]
    Extension,
    /// Extensions and trailers, which are dropped, outweigh the data.
    #[error("its chunk extensions or trailers are too long")]
    TooMuchFraming,
    /// The data is longer or shorter than `Content-Length` said.
    #[error("it is not as long as its Content-Length says")]
    WrongLength,
    /// The connection ended before the body did.
    #[error("the connection ended before the body did")]
    CutShort,
}
