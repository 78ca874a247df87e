//! How a command fails, and the exit status of each way.

use std::error::Error;

use crate::system::random::NoRandomness;

/// The cause of a failure. Each command has an error type of its own, and only the exit status is shared.
type Cause = Box<dyn Error + Send + Sync>;

/// Why a command did not succeed.
#[derive(Debug, thiserror::Error)]
pub(super) enum CliError {
    /// The command was called rightly, and failed.
    #[error(transparent)]
    Failed(Cause),
    /// An argument or an input file is wrong.
    #[error(transparent)]
    Usage(Cause),
    /// The command has printed a verdict, and that was a refusal.
    #[error("a request is refused")]
    Refused,
    /// The configuration has errors, which have been printed.
    #[error("the configuration is not valid")]
    InvalidConfig,
}

pub(super) type CliResult = Result<(), CliError>;

impl CliError {
    pub(super) fn failed(cause: impl Into<Cause>) -> Self {
        Self::Failed(cause.into())
    }

    pub(super) fn usage(cause: impl Into<Cause>) -> Self {
        Self::Usage(cause.into())
    }

    pub(super) fn exit_status(&self) -> u8 {
        match self {
            Self::Failed(_) | Self::Refused => 1,
            Self::Usage(_) | Self::InvalidConfig => 2,
        }
    }

    /// Tells whether the command has already said all that there is to say.
    pub(super) fn is_reported(&self) -> bool {
        matches!(self, Self::Refused | Self::InvalidConfig)
    }
}

impl From<NoRandomness> for CliError {
    fn from(error: NoRandomness) -> Self {
        Self::failed(error)
    }
}
