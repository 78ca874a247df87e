//! Says what a client wrote in place of the realm.

use crate::oauth::form::redacted;
use crate::validator::encoding::is_guid;

/// A realm that is not the service's. The message reads on from the name of the place where it stood.
#[derive(Debug, thiserror::Error)]
pub(super) enum OtherRealm {
    #[error("an empty realm, and this service has {ours}. Check that the script's variable is set.")]
    Empty { ours: String },
    #[error("realm {named}, and this service has {ours}. That is a domain name: write the realm in its place.")]
    Domain { named: String, ours: String },
    #[error(
        "realm {named}, and this service has {ours}. That is another GUID, perhaps a tenant's, an app's or another farm's: write the realm in its place."
    )]
    Guid { named: String, ours: String },
    #[error("a realm in braces, and this service has {ours}. Write it without them.")]
    Braces { ours: String },
    #[error(
        "a variable's name as the realm, and this service has {ours}. Have the script expand it, as PowerShell does only in double quotes."
    )]
    Variable { ours: String },
    #[error("realm {named}, and this service has {ours}.")]
    Other { named: String, ours: String },
}

impl OtherRealm {
    pub(super) fn new(written: &str, ours: &str) -> Self {
        // `id@realm:secret` is how Basic authentication is written.
        let named = redacted(written.split(':').next().unwrap_or_default());
        let ours = ours.into();
        if written.trim().is_empty() {
            Self::Empty { ours }
        } else if written.starts_with('{') || written.starts_with("%7B") {
            Self::Braces { ours }
        } else if written.starts_with('$') || written.starts_with("%24") {
            Self::Variable { ours }
        } else if is_guid(written) {
            Self::Guid { named, ours }
        } else if named.contains('.') && named.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
        {
            Self::Domain { named, ours }
        } else {
            Self::Other { named, ours }
        }
    }
}
