//! What the broker asks of a directory, and the devices and accounts that it gets.

use super::error::DirectoryUnavailable;
use super::key_credential::{NoTransportKey, UserKey};
use crate::validator::encoding::base64;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PublicKey;
use crate::validator::secret::sha256;

/// Active Directory's limit on a user principal name (UPN).
pub(crate) const MAX_UPN_BYTES: usize = 1024;

/// A source of devices and users. Its calls block, and its lookups find only what is enabled.
pub(crate) trait Directory {
    /// Looks a device up by the id that [`device_id`] makes.
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable>;

    /// Looks a user up by their principal name, in any letter case.
    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable>;

    /// Tries a password, which is never empty. With no account it does the same work, and fails.
    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable>;
}

/// What the directory says of a password.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PasswordCheck {
    Valid,
    Invalid,
    /// It is right, but has expired or was set by an administrator.
    MustChange,
}

/// A registered device.
#[derive(Clone)]
pub(crate) struct Device {
    /// The key for which session keys are encrypted.
    pub(crate) transport_key: Result<PublicKey, NoTransportKey>,
}

/// A user's account.
#[derive(Clone)]
pub(crate) struct Account {
    /// The principal name, as the directory spells it.
    pub(crate) upn: String,
    /// What the directory needs to try a password: a DN, or a hash.
    pub(crate) credential_ref: String,
    /// A value that changes when the account is replaced or its password is reset, which ends its sign-ins.
    pub(crate) security_stamp: String,
    pub(crate) must_change_password: bool,
    pub(crate) keys: Vec<UserKey>,
}

/// Returns a device's id, which is its value of `altSecurityIdentities` in Active Directory.
pub(crate) fn device_id(certificate: &Certificate, key: &PublicKey) -> String {
    format!("X509:<SHA1-TP-PUBKEY>{}{}", certificate.thumbprint, base64(sha256(key.as_bytes())))
}
