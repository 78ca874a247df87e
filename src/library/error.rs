//! The library's errors.

use std::error::Error;

/// Why a [`Validator`](crate::Validator) or a [`Minter`](crate::Minter) could not be built.
///
/// A `setting` is named after the method that sets it. Messages may be reworded in any release.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A required setting was not given.
    #[error("`{setting}` is required, and is not set")]
    #[non_exhaustive]
    Missing {
        /// The setting, such as `realm`.
        setting: &'static str,
    },
    /// A setting has a value that cannot be used.
    #[error("`{setting}` ({subject}) {source}")]
    #[non_exhaustive]
    Invalid {
        /// The setting, such as `host`.
        setting: &'static str,
        /// The value; or for a key or a certificate, whose it is.
        subject: String,
        /// What is wrong with it.
        source: Box<dyn Error + Send + Sync>,
    },
    /// A configuration file cannot be read, or has errors.
    #[error("{}", problems.join("\n"))]
    #[non_exhaustive]
    InvalidFile {
        /// Each error with its line and its remedy, as `realmgate check` prints it.
        problems: Vec<String>,
    },
    /// A configuration file is valid, and asks for something that only the gateway can do.
    #[error("only the gateway can enforce {}; remove that from the file, or run the gateway", keys.join(", "))]
    #[non_exhaustive]
    Unenforceable {
        /// Each key with its table, such as `app.rate`, and with its value where only some values are refused.
        keys: Vec<String>,
    },
}

impl BuildError {
    pub(super) fn invalid(
        setting: &'static str,
        subject: &str,
        source: impl Into<Box<dyn Error + Send + Sync>>,
    ) -> Self {
        Self::Invalid { setting, subject: crate::validator::text::sanitize(subject), source: source.into() }
    }
}

/// Why a [`Minter`](crate::Minter) made no token.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MintError {
    /// The host is not a name with an optional port.
    #[error("the host is no host name; write it with no scheme or path, such as sp.example.test:8443")]
    InvalidHost,
    /// One of the user's claims cannot stand in a token.
    #[error("the user's `{claim}` is empty, or has a control character or white space at one end")]
    #[non_exhaustive]
    InvalidUser {
        /// The claim, such as `nameid`.
        claim: &'static str,
    },
    /// The cryptographic library failed.
    #[error("the key could not sign")]
    Signing,
}
