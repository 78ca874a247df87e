//! Why a batch has no one reading.

/// What is wrong with a `$batch`. Each message is a hint for the operator, and quotes nothing of the body.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum BatchError {
    #[error("The $batch or a part of it is compressed or encoded, so it cannot be read. Send it plain.")]
    Encoded,
    #[error(
        "The $batch needs one Content-Type, multipart/mixed with a plain boundary, and a body that uses it. Correct the client."
    )]
    NoBoundary,
    #[error(
        "The $batch has its boundary elsewhere than alone on a line, so SharePoint might split it there. Choose a random one."
    )]
    StrayBoundary,
    #[error("The $batch or one of its change sets has no closing boundary. Send all of it.")]
    Unclosed,
    #[error(
        "The $batch has text before its first boundary or after its last that might be read as a part. Leave that out."
    )]
    TextOutsideParts,
    #[error("The $batch ends its lines in more than one way. Use CRLF or LF throughout.")]
    MixedLineEnds,
    #[error("A part of the $batch has a malformed header, too many, or no empty line after them. Correct the client.")]
    Header,
    #[error(
        "A part of the $batch needs one Content-Type, application/http or multipart/mixed, and no unknown MIME header. Correct the client."
    )]
    PartType,
    #[error("A part of the $batch does not start with a method, a URL and HTTP/1.1. Correct the client.")]
    RequestLine,
    #[error("A part of the $batch has a body that its method or its Content-Length rules out. Correct the client.")]
    PartLength,
    #[error("The $batch holds another batch, or a change set within a change set. Send them one by one.")]
    Nested,
    #[error("The $batch has more than {0} parts. Send smaller ones.")]
    TooManyParts(usize),
    #[error("The paths in the $batch are together longer than {0} bytes. Send smaller ones.")]
    LongPaths(usize),
    #[error(
        "A part's URL names another host, or could be resolved in two ways. Send absolute URLs with the batch's own host."
    )]
    Url,
    #[error("A part's URL refers to another part, as $1 does, so its target is unknown. Send the URL itself.")]
    Reference,
    #[error("A part has another Host or Authorization than the $batch itself. Leave the header out.")]
    OtherCaller,
    #[error(
        "A part has a header that only the gateway may write, and that it cannot remove there. Leave the header out."
    )]
    ReservedHeader,
}
