//! A person's account in Active Directory, and the names by which a token can lead to it.

use std::sync::Arc;

use super::fold;
use super::groups::Groups;
use super::login::is_sid;
use super::user::{User, UserClaim};

/// The longest name that is looked up. It is Active Directory's limit on a user principal name (UPN).
pub(crate) const MAX_NAME_BYTES: usize = 1024;

/// An account, as the directory describes it.
#[derive(Debug)]
pub(crate) struct DirectoryAccount {
    /// Such as `S-1-5-21-…`.
    pub(crate) sid: String,
    /// `DOMAIN\name`.
    pub(crate) logon_name: String,
    /// The same with the DNS name of its domain.
    pub(crate) dns_logon_name: String,
    /// Its `userPrincipalName`, or else its implicit UPN.
    pub(crate) upn: String,
    /// Its `sAMAccountName` at the DNS name of its domain, which is a UPN as well.
    pub(crate) implicit_upn: String,
    pub(crate) mail: Option<String>,
    /// All its mail and SIP addresses.
    pub(crate) addresses: Vec<String>,
    /// Those of its groups that the configuration names, nested and primary ones too.
    pub(crate) groups: Groups,
    /// It is marked as sensitive, or is in Protected Users, so no service may be delegated its login.
    pub(crate) is_sensitive: bool,
}

impl DirectoryAccount {
    /// The names that only an administrator can change. An allow-list matches any one of them.
    pub(crate) fn trusted_names(&self) -> [&str; 3] {
        [&self.sid, &self.upn, &self.logon_name]
    }

    /// Every name that it has. A block matches any one of them.
    pub(crate) fn all_names(&self) -> impl Iterator<Item = &str> {
        let others = [&self.implicit_upn, &self.dns_logon_name].into_iter().chain(&self.addresses);
        self.trusted_names().into_iter().chain(others.map(String::as_str))
    }
}

/// What a name is taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum NameKind {
    Sid,
    /// `DOMAIN\name`.
    LogonName,
    Upn,
    /// A UPN, or if nobody has that, an address. So an address that a user edits takes nobody's UPN.
    UpnOrAddress,
    /// A mail or SIP address, or if nobody has that, a UPN. That is how a backend reads `smtp` and `sip`.
    Address,
}

/// One name of a token, in the form in which the directory is asked for it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct AccountName {
    pub(crate) kind: NameKind,
    /// Folded strictly.
    pub(crate) text: Box<str>,
}

impl AccountName {
    /// Reads the value of a claim. It gives `None` for one that can name no account.
    pub(crate) fn new(claim: UserClaim, value: &str) -> Option<Self> {
        if value.len() > MAX_NAME_BYTES {
            return None;
        }
        let folded = fold::strict(value);
        let text = folded.strip_prefix("sip:").filter(|_| claim == UserClaim::Sip).unwrap_or(&folded);
        let kind = if is_sid(text) {
            NameKind::Sid
        } else if text.contains('\\') {
            NameKind::LogonName
        } else if !text.contains('@') {
            return None;
        } else if matches!(claim, UserClaim::Smtp | UserClaim::Sip) {
            NameKind::Address
        } else if claim == UserClaim::Upn {
            NameKind::Upn
        } else {
            NameKind::UpnOrAddress
        };
        Some(Self { kind, text: text.into() })
    }

    /// Each of a user's names as the token spells it, and as it is looked up.
    pub(crate) fn all_of(user: &User) -> impl Iterator<Item = (&str, Option<Self>)> {
        UserClaim::NAMES.into_iter().filter_map(|claim| user.get(claim).map(|value| (value, Self::new(claim, value))))
    }
}

/// What is known of one name.
#[derive(Clone, Debug)]
pub(crate) enum LookupAnswer {
    Found(Arc<DirectoryAccount>),
    /// The account is disabled or has expired. It still meets the blocks, which hold in a trial too.
    Inactive(Arc<DirectoryAccount>, NoAccount),
    Missing(NoAccount),
    /// The directory was asked, and gave no answer for this reason.
    Unavailable(Arc<str>),
}

/// Why a name leads to no account. The message reads on from the name.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum NoAccount {
    #[error("is no SID, DOMAIN\\name, UPN or address, so `lookup` cannot find it. Have the app send one of those")]
    Unsearchable,
    #[error("is no user under `base` of [directory]. Correct the app's name for the user, or widen `base`")]
    Unknown,
    #[error("belongs to several accounts. Give each its own address, or have the app send the SID")]
    Ambiguous,
    #[error("is a disabled account. Enable it in the directory, if that is meant")]
    Disabled,
    #[error("does not show its `userAccountControl`. Let `bind_dn` of [directory] read that")]
    Unreadable,
    #[error("is an expired account. Extend it in the directory, if that is meant")]
    Expired,
}

/// The directory's answers that are at hand. Asking takes I/O, so a decision only reads them.
pub(crate) trait KnownAccounts {
    /// It gives `None` for a name that the directory is yet to be asked for.
    fn answer(&self, name: &AccountName) -> Option<LookupAnswer>;
}

/// The answers that were fetched for one request. By default it has none.
#[derive(Default)]
pub(crate) struct FetchedAccounts(pub(crate) Vec<(AccountName, LookupAnswer)>);

impl KnownAccounts for FetchedAccounts {
    fn answer(&self, name: &AccountName) -> Option<LookupAnswer> {
        self.0.iter().find(|(other, _)| other == name).map(|(_, answer)| answer.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_taken_by_its_form_and_then_by_its_claim() {
        for (claim, value, expected) in [
            (UserClaim::NameId, "S-1-5-21-7", Some((NameKind::Sid, "s-1-5-21-7"))),
            (UserClaim::Upn, r"EX\Jane", Some((NameKind::LogonName, r"ex\jane"))),
            (UserClaim::NameId, "Jane@a.test", Some((NameKind::UpnOrAddress, "jane@a.test"))),
            (UserClaim::Smtp, "jane@a.test", Some((NameKind::Address, "jane@a.test"))),
            (UserClaim::Sip, "SIP:jane@a.test", Some((NameKind::Address, "jane@a.test"))),
            (UserClaim::NameId, "jane", None),
            (UserClaim::Upn, &"a@".repeat(600), None),
        ] {
            let name = AccountName::new(claim, value);
            assert_eq!(name.as_ref().map(|name| (name.kind, &*name.text)), expected, "{value}");
        }
    }
}
