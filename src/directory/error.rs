//! The ways in which a directory fails to answer.

use std::sync::Arc;

use ldap3::LdapError;

use super::bind_failure::BindFailure;
use crate::net::error::NetworkError;

/// Why the directory could not be asked. It says nothing about the user or the device in question.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum DirectoryUnavailable {
    #[error("{url}: {cause}")]
    Network { url: String, cause: NetworkError, source: Arc<LdapError> },
    #[error("{url} did not answer in time")]
    TimedOut { url: String },
    #[error(
        "it refuses `bind_dn` and its `password`, since {cause}. So that the account is not locked, the next try is in {minutes} minute(s), or at once when one of them changes"
    )]
    BindRefused { cause: BindFailure, minutes: u64 },
    #[error("{url} answers with LDAP result {code}; check its TLS, `base` and the account's rights")]
    ResultCode { url: String, code: u32 },
    #[error("it sent a malformed entry")]
    MalformedEntry,
    #[error("`base` is in no domain that it lists under CN=Partitions; name a container of an Active Directory domain")]
    NoDomain,
    #[error("it does not show `tokenGroups`; add `bind_dn` to the Windows Authorization Access Group")]
    GroupsHidden,
    #[error("there is no runtime to ask it on")]
    NoRuntime,
}
