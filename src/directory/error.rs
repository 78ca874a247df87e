//! The ways in which a directory fails to answer.

use ldap3::LdapError;

use crate::net::error::NetworkError;

/// Why the directory could not be asked. It says nothing about the user or the device in question.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DirectoryUnavailable {
    #[error("{url}: {cause}")]
    Network { url: String, cause: NetworkError, source: Box<LdapError> },
    #[error("{url} did not answer in time")]
    TimedOut { url: String },
    #[error("it refuses `bind_dn` and its `password`")]
    BindRefused,
    #[error("{url} answers with LDAP result {code}; check its TLS, `base` and the account's rights")]
    ResultCode { url: String, code: u32 },
    #[error("{url} sent a malformed entry")]
    MalformedEntry { url: String },
    #[error("there is no runtime to ask it on")]
    NoRuntime(#[from] tokio::runtime::TryCurrentError),
}
