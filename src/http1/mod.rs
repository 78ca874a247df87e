//! HTTP/1 messages as pure functions over bytes (RFC 9112): reading heads, finding where bodies end, writing both.
//!
//! This is a security boundary. A message is read in one way only, whatever two parsers could read differently is
//! refused, and no framing of a peer's is ever copied: it is written anew from our one reading.

pub(crate) mod body;
mod chunked;
pub(crate) mod error;
pub(crate) mod headers;
pub(crate) mod request;
mod request_line;
pub(crate) mod response;
mod scanner;
pub(crate) mod version;
pub(crate) mod write;
