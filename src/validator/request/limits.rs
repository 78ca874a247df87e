//! The limits on a request's size.

use super::body_length::BodyLength;
use super::headers::HeaderSource;
use super::raw::RawRequest;

/// The most bytes that each part of a request may have.
#[derive(Clone, Copy)]
pub(crate) struct SizeLimits {
    pub(crate) token: u64,
    pub(crate) target: u64,
    pub(crate) headers: u64,
    pub(crate) body: u64,
    /// For the body of a `$batch` that is read.
    pub(crate) batch: u64,
}

impl Default for SizeLimits {
    fn default() -> Self {
        Self { token: 32 << 10, target: 32 << 10, headers: 128 << 10, body: 16 << 30, batch: 8 << 20 }
    }
}

/// A part of a request that has a limit on its size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Oversize {
    Token,
    Target,
    Headers,
    Body,
    Batch,
}

impl Oversize {
    /// The key in `[limits]` that sets this limit.
    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::Token => "token",
            Self::Target => "target",
            Self::Headers => "headers",
            Self::Body => "body",
            Self::Batch => "batch",
        }
    }

    /// The status of a reply that refuses a request for this part.
    pub(crate) fn status(self) -> u16 {
        match self {
            Self::Body | Self::Batch => 413,
            Self::Target => 414,
            Self::Token | Self::Headers => 431,
        }
    }
}

/// A part of a request exceeds its limit.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("The request exceeds `{}` in [limits].", what.key())]
pub(crate) struct TooLarge {
    pub(crate) what: Oversize,
    pub(crate) limit: u64,
}

impl SizeLimits {
    /// Checks a request's target, its headers and the length that it declares for its body, in that order.
    pub(crate) fn check(&self, request: &RawRequest<'_, impl HeaderSource>, body: BodyLength) -> Result<(), TooLarge> {
        self.check_part(Oversize::Target, request.target.len() as u64)?;
        self.check_part(Oversize::Headers, request.headers.fields().map(|(name, value)| line_size(name, value)).sum())?;
        match body {
            BodyLength::Exactly(length) => self.check_part(Oversize::Body, length),
            BodyLength::None | BodyLength::Chunked => Ok(()),
        }
    }

    /// Checks the size of one part.
    pub(crate) fn check_part(&self, what: Oversize, size: u64) -> Result<(), TooLarge> {
        let limit = match what {
            Oversize::Token => self.token,
            Oversize::Target => self.target,
            Oversize::Headers => self.headers,
            Oversize::Body => self.body,
            Oversize::Batch => self.batch,
        };
        if size <= limit { Ok(()) } else { Err(TooLarge { what, limit }) }
    }
}

/// What one header counts towards the limit on all of them: its line in HTTP/1.1.
pub(super) fn line_size(name: &[u8], value: &[u8]) -> u64 {
    (name.len() + value.len() + ": \r\n".len()) as u64
}
