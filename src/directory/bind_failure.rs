//! The reasons that Active Directory gives for refusing a sign-in.

/// Why a directory refuses a sign-in. Only the audit log may be told.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum BindFailure {
    #[error("the password is wrong")]
    WrongPassword,
    /// The password is right, but has expired or was set by an administrator.
    #[error("the password must be changed")]
    MustChangePassword,
    #[error("this is outside the account's logon hours")]
    LogonHours,
    #[error("the account may sign in only at certain workstations")]
    Workstation,
    #[error("the account is disabled")]
    Disabled,
    #[error("the account has expired")]
    Expired,
    #[error("the account is locked out")]
    LockedOut,
}

impl BindFailure {
    /// Reads the `data` field of a failed bind's diagnostic message, where Active Directory puts a Windows error.
    pub(super) fn of(diagnostic: &str) -> Self {
        match diagnostic.split(',').find_map(|field| field.trim().strip_prefix("data ")) {
            Some("530") => Self::LogonHours,
            Some("531") => Self::Workstation,
            Some("532" | "773") => Self::MustChangePassword,
            Some("533") => Self::Disabled,
            Some("701") => Self::Expired,
            Some("775") => Self::LockedOut,
            _ => Self::WrongPassword,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_windows_error_is_a_whole_field() {
        let of = |data| {
            BindFailure::of(&format!(
                "80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, {data}, v4563\0"
            ))
        };
        assert_eq!(of("data 532"), BindFailure::MustChangePassword);
        assert_eq!(of("data 533"), BindFailure::Disabled);
        assert_eq!(of("data 701"), BindFailure::Expired);
        assert_eq!(of("data 775"), BindFailure::LockedOut);
        for other in ["data 52e", "data 5320", "no entry CN=data 773"] {
            assert_eq!(of(other), BindFailure::WrongPassword);
        }
    }
}
