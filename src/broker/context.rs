//! What the broker needs from outside to answer one request, and the checks of the directory and of `[block]`.

use super::prt::Prt;
use super::session_key::SessionKey;
use crate::directory::accounts::{Account, Device, Directory};
use crate::directory::bind_failure::BindFailure;
use crate::directory::error::DirectoryUnavailable;
use crate::oauth::error::{OAuthCode, OAuthError, invalid_grant};
use crate::store::failure_counter::FailureCounter;
use crate::system::random::{self, NoRandomness};
use crate::validator::jose::jwe::Iv;
use crate::validator::jose::seal::Salt;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::Blocks;

/// The random values that one request may use, each of them once.
pub(crate) struct RandomValues {
    pub(super) session_key: SessionKey,
    pub(super) salt: Salt,
    /// The context from which the response's key is derived.
    pub(super) ctx: [u8; 24],
    pub(super) iv: Iv,
}

impl RandomValues {
    pub(crate) fn generate() -> Result<Self, NoRandomness> {
        Ok(Self {
            session_key: SessionKey(random::bytes()?),
            salt: random::bytes()?,
            ctx: random::bytes()?,
            iv: random::bytes()?,
        })
    }
}

/// Everything that an answer depends on, apart from the request and the settings.
pub(crate) struct BrokerContext<'a> {
    pub(crate) directory: &'a dyn Directory,
    /// The counts of recent wrong passwords.
    pub(crate) password_failures: &'a FailureCounter,
    pub(crate) blocks: &'a Blocks,
    pub(crate) random: &'a RandomValues,
    pub(crate) now: i64,
}

impl BrokerContext<'_> {
    /// Refuses a device whose certificate is in `[block]`.
    pub(super) fn check_device(&self, thumbprint: &Thumbprint) -> Result<(), OAuthError> {
        self.blocks.check_certificate(thumbprint).map_err(|blocked| invalid_grant(blocked.hint()))
    }

    /// Refuses a user who is in `[block]`.
    pub(super) fn check_user(&self, upn: &str) -> Result<(), OAuthError> {
        self.blocks.check_user(upn).map_err(|blocked| invalid_grant(blocked.hint()))
    }

    /// Refuses a client that is in `[block]`.
    pub(super) fn check_client(&self, client: &str) -> Result<(), OAuthError> {
        self.blocks.check_app(client).map_err(|blocked| OAuthCode::InvalidClient.with_hint(blocked.hint()))
    }

    /// Looks a device up, and refuses one that is unknown or disabled.
    pub(super) fn enabled_device(&self, id: &str) -> Result<Device, OAuthError> {
        self.directory.device(id)?.ok_or_else(|| invalid_grant("The device is not in the directory, or is disabled."))
    }

    /// Looks a user up, and refuses one who is unknown, or may not sign in.
    pub(super) fn enabled_account(&self, upn: &str) -> Result<Account, OAuthError> {
        let account = self.directory.user(upn)?.ok_or_else(unknown_user)?;
        self.check_account(&account)?;
        Ok(account)
    }

    /// Refuses an account that is disabled, expired or locked out, or that has a name in `[block]`.
    pub(super) fn check_account(&self, account: &Account) -> Result<(), OAuthError> {
        account.restriction.map_or(Ok(()), |cause| Err(refused_by_directory(cause)))?;
        self.check_user(&account.upn)?;
        account.implicit_upn.iter().try_for_each(|upn| self.check_user(upn))
    }

    /// Returns a PRT's account, unless that was disabled, replaced or given a new password since the sign-in.
    pub(super) fn unchanged_account(&self, prt: &Prt) -> Result<Account, OAuthError> {
        let account = self.enabled_account(&prt.upn)?;
        if account.must_change_password {
            return Err(must_change_password());
        }
        if account.security_stamp != prt.security_stamp && !(account.takes_unstamped && prt.security_stamp.is_empty()) {
            return Err(invalid_grant(
                "The account was replaced, or its password changed, since the sign-in. The user must sign in again.",
            ));
        }
        Ok(account)
    }
}

/// The error for a sign-in that the directory refuses. Only its hint tells why.
pub(super) fn refused_by_directory(cause: BindFailure) -> OAuthError {
    match cause {
        BindFailure::WrongPassword => invalid_grant("The password is wrong."),
        BindFailure::MustChangePassword => must_change_password(),
        cause => invalid_grant(format!("The user is not allowed to sign in, since {cause}.")),
    }
}

pub(super) fn unknown_user() -> OAuthError {
    invalid_grant("The user is not in the directory, or is disabled.")
}

pub(super) fn must_change_password() -> OAuthError {
    OAuthCode::InteractionRequired
        .with_hint("The directory wants this user to change the password, which cannot be done here.")
}

impl From<DirectoryUnavailable> for OAuthError {
    fn from(error: DirectoryUnavailable) -> Self {
        OAuthCode::TemporarilyUnavailable.with_hint(format!("The directory cannot be asked: {error}."))
    }
}
