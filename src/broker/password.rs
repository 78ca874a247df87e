//! Authenticating a user by a password.

use super::context::{BrokerContext, refused_by_directory, unknown_user};
use super::password_limit::PasswordAttempt;
use crate::directory::accounts::{Account, PasswordCheck};
use crate::directory::bind_failure::BindFailure;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError, invalid_grant};
use crate::oauth::jwt::ClientJwt;
use crate::validator::identity::account::MAX_NAME_BYTES;

/// Active Directory's limit on a password.
const MAX_PASSWORD_BYTES: usize = 1024;

/// Returns the account whose name and password are in the request.
pub(super) fn authenticate(
    request: &ClientJwt,
    device_id: &str,
    context: &BrokerContext<'_>,
    audit: &mut AuditFields,
) -> Result<Account, OAuthError> {
    let upn = request.require("username")?;
    let password = request.claim("password").unwrap_or("");
    // In LDAP an empty password is an anonymous bind, and succeeds. Some servers stop reading at a NUL.
    let is_malformed = password.is_empty() || password.contains('\0') || password.len() > MAX_PASSWORD_BYTES;
    if is_malformed || upn.len() > MAX_NAME_BYTES {
        return Err(invalid_grant("The password is empty, or it or the user name is malformed."));
    }
    // People type passwords into the name's field, and those seldom end in a domain.
    audit.claimed_user = ends_in_domain(upn).then(|| upn.into());
    // This comes before the password is tried, so that a blocked account can be neither guessed at nor locked out.
    // The hint does not quote the name, which may be a password in the wrong field.
    context
        .check_user(upn)
        .map_err(|_| invalid_grant("The user's name is blocked, in [block] or by `realmgate block add`."))?;

    let slow_down =
        || OAuthCode::SlowDown.with_hint("This device or this user has had too many wrong passwords in five minutes.");
    if PasswordAttempt::is_device_spent(context.password_failures, device_id) {
        return Err(slow_down());
    }
    let account = context.directory.user(upn)?;
    // An account may have two UPNs, which share one limit.
    let counted_name = account.as_ref().map_or(upn, |account| &account.upn);
    let attempt = PasswordAttempt::reserve(context.password_failures, device_id, counted_name).ok_or_else(slow_down)?;
    if let Some(account) = &account {
        audit.claimed_user = Some(account.upn.clone());
    }
    let usable = account.ok_or_else(unknown_user).and_then(|account| context.check_account(&account).map(|()| account));
    // With no usable account, this takes as long and tries no password.
    let check = context.directory.try_password(usable.as_ref().ok(), password);
    if !matches!(check, Ok(PasswordCheck::Refused(cause)) if cause != BindFailure::MustChangePassword) {
        attempt.refund();
    }
    match (check?, usable?) {
        (PasswordCheck::Valid, account) => Ok(account),
        (PasswordCheck::Refused(cause), _) => Err(refused_by_directory(cause)),
    }
}

fn ends_in_domain(name: &str) -> bool {
    let last_label = name.split_once('@').and_then(|(_, domain)| domain.rsplit_once('.'));
    last_label.is_some_and(|(_, label)| label.len() > 1 && label.chars().all(char::is_alphabetic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_seldom_taken_for_a_name() {
        assert!(ends_in_domain("jane@example.test"));
        for password in ["hunter2", "p@ssword", "p@ss.w0rd", "p@ss.x"] {
            assert!(!ends_in_domain(password), "{password}");
        }
    }
}
