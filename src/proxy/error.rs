//! Why a request that was allowed did not get its whole response, and what its client and its record are told.

use std::time::Duration;

use crate::capacity::descriptors::NoDescriptor;
use crate::http1::error::HeadError;
use crate::listener::context::RequestContext;
use crate::listener::protocol::ClientError;
use crate::upstream::connection::BackendError;
use crate::upstream::kerberos::error::DelegationError;
use crate::upstream::kerberos::login::Unproven;
use crate::upstream::pool::ConnectError;
use crate::validator::rejection::{Ambiguity, Rejection};
use crate::validator::request::limits::TooLarge;
use crate::validator::token::time::format_duration;

/// What ended the forwarding of a request.
#[derive(Debug, thiserror::Error)]
pub(super) enum ForwardError {
    #[error(transparent)]
    Head(#[from] HeadError),
    #[error(transparent)]
    Connect(#[from] ConnectError),
    #[error(transparent)]
    Backend(#[from] BackendError),
    #[error(transparent)]
    Delegation(#[from] DelegationError),
    #[error(transparent)]
    Unproven(#[from] Unproven),
    #[error("the backend was silent")]
    BackendSilent(Duration),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error("the client sent no more of its body")]
    UploadPaused,
    #[error("the client read no more of the response")]
    DownloadPaused,
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
}

/// How far a request had come when it failed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// The backend had all that the client had sent, and the client was yet to send more.
    WaitingForUpload,
    WaitingForResponse,
    /// The client has the response's head, and so can be told nothing more.
    Responding,
}

/// A failure as the client and the record have it.
pub(super) enum Failure {
    /// With a reason code, and a reply if the client can still get one.
    Rejected(Rejection),
    /// The client has left, or has its response already. Only the record tells of it.
    Abandoned(String),
}

impl ForwardError {
    /// `backend` is the label of the backend that had the request.
    pub(super) fn into_failure(self, context: &RequestContext<'_>, backend: &str, stage: Stage) -> Failure {
        let cut = if stage == Stage::Responding { " The response was cut short." } else { "" };
        let client_timeout = in_words(context.limits().client_timeout());
        Failure::Rejected(match self {
            Self::Head(error) => context.connection.rejection_for(error),
            Self::Connect(ConnectError::OutOfDescriptors) => Rejection::Overloaded(NoDescriptor::HINT),
            Self::Connect(error) => Rejection::BackendUnreachable(error.to_string()),
            Self::Backend(error) => Rejection::BackendUnreachable(backend_hint(&error, backend, stage)),
            Self::Delegation(error) => error.into(),
            Self::Unproven(cause) => Rejection::BackendUnreachable(format!(
                "Backend {backend} did not prove that it is the service of the Kerberos ticket, since {cause}. Turn its anonymous access off for this path, so that it signs the user in."
            )),
            Self::BackendSilent(timeout) => Rejection::BackendTimeout(format!(
                "Backend {backend} was silent for {}.{cut} Look at its load, or raise `backend_timeout` in [limits] or the route's `timeout`.",
                in_words(timeout)
            )),
            Self::Client(ClientError::Body(error)) => {
                Ambiguity::Unreadable(format!("The body's chunks are malformed: {error}.{cut} Correct the client."))
                    .into()
            }
            Self::UploadPaused => Rejection::ClientTimeout(format!(
                "The client sent no more of its body for {client_timeout}.{cut} Look at the client and its network."
            )),
            Self::TooLarge(too_large) => too_large.into(),
            Self::Client(ClientError::Left(_)) => {
                return Failure::Abandoned(match stage {
                    Stage::WaitingForUpload => "The client left before it had sent its whole body.".into(),
                    Stage::WaitingForResponse => "The client left before the backend answered.".into(),
                    Stage::Responding => format!("The client left.{cut}"),
                });
            }
            Self::DownloadPaused => {
                return Failure::Abandoned(format!("The client read nothing for {client_timeout}.{cut}"));
            }
        })
    }
}

fn backend_hint(error: &BackendError, backend: &str, stage: Stage) -> String {
    use crate::http1::error::BodyError::CutShort;
    match (stage, error) {
        (Stage::Responding, BackendError::Closed | BackendError::Io(_) | BackendError::Body(CutShort)) => {
            format!(
                "Backend {backend} closed the connection in the middle of its response. The response was cut short."
            )
        }
        (Stage::Responding, _) => format!("Backend {backend} failed: {error}. The response was cut short."),
        (Stage::WaitingForUpload, BackendError::Closed | BackendError::ClosedInHead | BackendError::Io(_)) => {
            format!("Backend {backend} failed while the client was yet to send the rest of its body: {error}.")
        }
        _ => format!("Backend {backend} failed during the request: {error}."),
    }
}

pub(super) fn in_words(time: Duration) -> String {
    format_duration(time.as_secs().cast_signed())
}
