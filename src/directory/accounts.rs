//! What the broker asks of a directory, and the devices and accounts that it gets.

use super::bind_failure::BindFailure;
use super::error::DirectoryUnavailable;
use super::key_credential::{NoTransportKey, UserKey};
use crate::telemetry::service_health::ServiceHealth;
use crate::validator::encoding::{base64, base64url};
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PublicKey;
use crate::validator::secret::sha256;

/// A source of devices and users. Its calls block, and it finds only enabled devices.
pub(crate) trait Directory {
    /// Looks a device up by the id that [`device_id`] makes.
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable>;

    /// Looks a user up by their principal name, in any letter case.
    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable>;

    /// Tries a password, which is never empty. With no account it does the same work, and fails.
    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable>;

    /// How the calls to it are going, if it is a server.
    fn health(&self) -> Option<&ServiceHealth> {
        None
    }
}

/// What the directory says of a password.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PasswordCheck {
    Valid,
    Refused(BindFailure),
}

/// A registered device.
#[derive(Clone)]
pub(crate) struct Device {
    /// The key for which session keys are encrypted.
    pub(crate) transport_key: Result<PublicKey, NoTransportKey>,
}

/// A user's account.
#[derive(Clone, Default)]
pub(crate) struct Account {
    /// The principal name, as the directory spells it.
    pub(crate) upn: String,
    /// Its other UPN, if it has one: in Active Directory, its account name at the domain's DNS name.
    pub(crate) implicit_upn: Option<String>,
    /// What the directory needs to try a password: a DN, or a hash.
    pub(crate) credential_ref: String,
    /// A value that changes when the account is replaced or its password is reset, which ends its sign-ins.
    pub(crate) security_stamp: String,
    /// Whether a sign-in with no stamp goes on. Earlier releases gave a file's users none.
    pub(crate) takes_unstamped: bool,
    /// Until when the directory also takes the password before this one, in Unix seconds.
    pub(crate) old_password_until: Option<i64>,
    /// Why it may not sign in at all, if that is so.
    pub(crate) restriction: Option<BindFailure>,
    pub(crate) must_change_password: bool,
    pub(crate) keys: Vec<UserKey>,
}

/// Returns a device's id, which is its value of `altSecurityIdentities` in Active Directory.
pub(crate) fn device_id(certificate: &Certificate, key: &PublicKey) -> String {
    format!("X509:<SHA1-TP-PUBKEY>{}{}", certificate.thumbprint, base64(sha256(key.as_bytes())))
}

/// Makes a security stamp of what changes with an account's password.
pub(super) fn security_stamp(source: &[u8]) -> String {
    base64url(&sha256(source)[..12])
}
