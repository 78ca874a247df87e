//! Authenticating a user by a password.

use super::context::{BrokerContext, must_change_password, unknown_user};
use super::password_limit::PasswordAttempt;
use crate::directory::accounts::{Account, Directory, MAX_UPN_BYTES, PasswordCheck};
use crate::directory::error::DirectoryUnavailable;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError, invalid_grant};
use crate::oauth::jwt::ClientJwt;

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
    if is_malformed || upn.len() > MAX_UPN_BYTES {
        return Err(invalid_grant("The password is empty, or it or the user name is malformed."));
    }
    // People type passwords into the name's field, and those seldom end in a domain.
    audit.claimed_user = ends_in_domain(upn).then(|| upn.into());
    // This comes before the password is tried, so that a blocked account can be neither guessed at nor locked out.
    // The hint does not quote the name, which may be a password in the wrong field.
    context.check_user(upn).map_err(|_| invalid_grant("The user's name matches `users` in [block]."))?;

    let attempt = PasswordAttempt::reserve(context.password_failures, device_id, upn).ok_or_else(|| {
        OAuthCode::SlowDown.with_hint("This device or this user has had too many wrong passwords in five minutes.")
    })?;
    let outcome = try_password(context.directory, upn, password);
    let was_wrong = matches!(outcome, Ok(None | Some((_, PasswordCheck::Invalid))));
    if !was_wrong {
        attempt.refund();
    }
    let (account, check) = outcome?.ok_or_else(unknown_user)?;
    audit.claimed_user = Some(account.upn.clone());
    match check {
        PasswordCheck::Valid => Ok(account),
        PasswordCheck::Invalid => Err(invalid_grant("The password is wrong.")),
        PasswordCheck::MustChange => Err(must_change_password()),
    }
}

/// Looks the user up and tries the password. An unknown user takes as long, and gives `None`.
fn try_password(
    directory: &dyn Directory,
    upn: &str,
    password: &str,
) -> Result<Option<(Account, PasswordCheck)>, DirectoryUnavailable> {
    let account = directory.user(upn)?;
    let check = directory.try_password(account.as_ref(), password)?;
    Ok(account.map(|account| (account, check)))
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
