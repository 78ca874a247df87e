//! Why a request has no one reading.

use super::batch::BatchError;
use super::body_length::UnclearLength;
use super::limits::TooLarge;
use super::path::PathError;

/// Why a request was not read.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum RequestError {
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
    #[error(transparent)]
    Ambiguous(#[from] Ambiguity),
}

/// Which of a request's two paths is meant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PathSource {
    Target,
    Destination,
}

impl PathSource {
    /// What a hint adds to say which path it is about.
    pub(crate) fn suffix(self) -> &'static str {
        match self {
            Self::Target => "",
            Self::Destination => " (for the Destination header)",
        }
    }
}

/// What makes a request malformed, or lets two servers read it differently. Each message is a hint for the operator.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Ambiguity {
    #[error("The Host header is missing, or is no host name. Correct the client, or the proxy in front.")]
    Host,
    #[error("The target names one host, and the Host header another. Send one.")]
    TwoHosts,
    #[error("The client asks for a tunnel with CONNECT. Use the gateway as the site's address, not as a proxy.")]
    Tunnel,
    #[error("The request has two Authorization headers. Send one.")]
    TwoCredentials,
    #[error("The Authorization header holds several signed tokens. Send one.")]
    ManyTokens,
    #[error(
        "The request brings the identity header {0}, which the proxy in front might pass on as ours. \
         Have the client leave it out."
    )]
    IdentityHeader(String),
    #[error("The Authorization header is not one Bearer, NTLM, Negotiate or Basic credential. Send one of those.")]
    UnknownCredential,
    #[error("The request has two Destination headers. Send one.")]
    TwoDestinations,
    #[error(
        "The Destination header names another host, or a port that the issuer's `sites` lack. Copy and move within one site."
    )]
    ForeignDestination,
    #[error(transparent)]
    BodyLength(#[from] UnclearLength),
    #[error("{}", path_hint(*.0, *.1))]
    Path(PathSource, #[source] PathError),
    #[error(transparent)]
    Batch(#[from] BatchError),
    /// What an adapter could not read, in plain words.
    #[error("{0}")]
    Unreadable(String),
}

fn path_hint(source: PathSource, error: PathError) -> String {
    let which = source.suffix();
    if error == PathError::Punctuation {
        format!("The path{which} {error}. File names like that need a route with access = \"token\" or \"backend\".")
    } else {
        format!("The path{which} {error}, so IIS might read another path than we do. Send the plain form.")
    }
}
