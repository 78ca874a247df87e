//! Why a path has no one reading.

/// What is wrong with a path. Each message continues a sentence that starts "The path".
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum PathError {
    #[error("does not start with a slash")]
    NoLeadingSlash,
    #[error("has a `%` without two hex digits after it")]
    BadEscape,
    #[error("is not UTF-8 once decoded")]
    NotUtf8,
    #[error("has a control character")]
    Control,
    #[error("has a backslash before the service root")]
    Backslash,
    #[error("names $batch, ProcessQuery or SP.AppContextSite if its backslash is read as a slash")]
    BatchAfterBackslash,
    #[error("has a `#` that is not escaped")]
    Fragment,
    #[error("has a segment of dots")]
    DotSegment,
    #[error("has an escaped slash before the service root")]
    EscapedSlash,
    #[error("has a cookieless-session segment such as (S(x))")]
    Cookieless,
    #[error("has a segment that ends in a dot or a space")]
    TrailingDotOrSpace,
    #[error("has `;`, `:` or a doubled escape before the service root")]
    Punctuation,
    #[error("meets different rules depending on how it is read")]
    TwoRoutes,
}
