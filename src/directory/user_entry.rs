//! What the attributes of a user's entry mean in Active Directory (MS-ADTS), for the gateway and the broker alike.

use super::bind_failure::BindFailure;
use super::ldap_client::filter;
use super::ldap_entry::LdapEntry;
use crate::validator::identity::account::NoAccount;
use crate::validator::identity::fold;
use crate::validator::token::time::to_filetime;

pub(super) const UPN: &str = "userPrincipalName";
pub(super) const ACCOUNT_NAME: &str = "sAMAccountName";
const FLAGS: &str = "userAccountControl";
/// It alone shows a lockout and an expired password.
const COMPUTED_FLAGS: &str = "msDS-User-Account-Control-Computed";
pub(super) const PASSWORD_SET: &str = "pwdLastSet";
/// The attributes that this file reads.
pub(super) const ATTRIBUTES: [&str; 7] =
    ["objectClass", UPN, ACCOUNT_NAME, FLAGS, COMPUTED_FLAGS, PASSWORD_SET, "accountExpires"];

const ACCOUNT_DISABLED: u64 = 0x2;
const LOCKED_OUT: u64 = 0x10;
/// The accounts of other domains, of workstations and of servers.
const TRUST_ACCOUNTS: u64 = 0x800 | 0x1000 | 0x2000;
const PASSWORD_NEVER_EXPIRES: u64 = 0x1_0000;
const SMARTCARD_REQUIRED: u64 = 0x4_0000;
const NOT_DELEGATED: u64 = 0x10_0000;
const PASSWORD_EXPIRED: u64 = 0x80_0000;

/// The entry of a person's or a service's account.
pub(super) struct UserEntry(pub(super) LdapEntry);

impl UserEntry {
    /// The users among what a search found. A computer is of the class `user` too, and is left out.
    pub(super) fn among(found: Option<Vec<LdapEntry>>) -> Result<Vec<Self>, NoAccount> {
        Ok(found.ok_or(NoAccount::Ambiguous)?.into_iter().map(Self).filter(Self::is_user).collect())
    }

    fn is_user(&self) -> bool {
        let is_computer = self.0.texts("objectClass").any(|class| class.eq_ignore_ascii_case("computer"));
        // An empty name would make a bind anonymous.
        !is_computer && !self.has_flag(FLAGS, TRUST_ACCOUNTS) && !self.0.dn.is_empty()
    }

    /// Its `sAMAccountName` at the DNS name of its domain.
    pub(super) fn implicit_upn(&self) -> Option<String> {
        Some(format!("{}@{}", self.0.text(ACCOUNT_NAME)?, dns_domain(&self.0.dn)))
    }

    /// Its `userPrincipalName`, or else its implicit UPN.
    pub(super) fn upn(&self) -> Option<String> {
        self.0.text(UPN).map(Into::into).or_else(|| self.implicit_upn())
    }

    pub(super) fn hides_flags(&self) -> bool {
        self.0.integer(FLAGS).is_none()
    }

    /// An account whose flags we may not read counts as disabled.
    pub(super) fn is_disabled(&self) -> bool {
        self.0.integer(FLAGS).is_none_or(|flags| flags & ACCOUNT_DISABLED != 0)
    }

    /// `now` is in Unix seconds.
    pub(super) fn has_expired(&self, now: u64) -> bool {
        let is_current = |expires| expires == 0 || expires > to_filetime(now);
        self.0.values("accountExpires").next().is_some() && !self.0.integer("accountExpires").is_some_and(is_current)
    }

    /// Why the domain would refuse any sign-in of this account, if it would.
    pub(super) fn restriction(&self, now: u64) -> Option<BindFailure> {
        if self.is_disabled() {
            Some(BindFailure::Disabled)
        } else if self.has_expired(now) {
            Some(BindFailure::Expired)
        } else {
            self.has_flag(COMPUTED_FLAGS, LOCKED_OUT).then_some(BindFailure::LockedOut)
        }
    }

    /// Where the server computes no flags, only a password that an administrator marked can be told.
    pub(super) fn must_change_password(&self) -> bool {
        match self.0.integer(COMPUTED_FLAGS) {
            Some(flags) => flags & PASSWORD_EXPIRED != 0,
            None => {
                self.0.integer(PASSWORD_SET) == Some(0)
                    && !self.has_flag(FLAGS, PASSWORD_NEVER_EXPIRES | SMARTCARD_REQUIRED)
            }
        }
    }

    /// Whether it is marked "sensitive and cannot be delegated".
    pub(super) fn is_sensitive(&self) -> bool {
        self.has_flag(FLAGS, NOT_DELEGATED)
    }

    fn has_flag(&self, attribute: &str, any_of: u64) -> bool {
        self.0.integer(attribute).is_some_and(|flags| flags & any_of != 0)
    }
}

/// The filter for the users that may have this UPN. `pick_by_upn` decides among them.
pub(super) fn upn_filter(upn: &str) -> String {
    match upn.rsplit_once('@').filter(|(name, _)| !name.is_empty()) {
        Some((name, _)) => filter("user", &[(UPN, upn), (ACCOUNT_NAME, name)]),
        None => filter("user", &[(UPN, upn)]),
    }
}

/// The one user with this UPN. As in Windows, an explicit UPN goes before an implicit one.
pub(super) fn pick_by_upn(users: Vec<UserEntry>, upn: &str) -> Result<UserEntry, NoAccount> {
    let is_explicit = |user: &UserEntry| user.0.texts(UPN).any(|stored| is_same_name(stored, upn));
    let is_implicit = |user: &UserEntry| user.implicit_upn().is_some_and(|stored| is_same_name(&stored, upn));
    if users.iter().any(is_explicit) { only(users, is_explicit) } else { only(users, is_implicit) }
}

/// The one user that fits. Of two, neither can be believed.
pub(super) fn only(users: Vec<UserEntry>, fits: impl Fn(&UserEntry) -> bool) -> Result<UserEntry, NoAccount> {
    let mut fitting = users.into_iter().filter(fits);
    let first = fitting.next().ok_or(NoAccount::Unknown)?;
    if fitting.next().is_none() { Ok(first) } else { Err(NoAccount::Ambiguous) }
}

/// Compares two names again, since a server's match also ignores spaces and accents.
pub(super) fn is_same_name(one: &str, other: &str) -> bool {
    fold::strict(one) == fold::strict(other)
}

/// The DNS name of the domain that holds an entry, in lower case: the `DC` parts at the end of its name.
pub(super) fn dns_domain(dn: &str) -> String {
    let dn = dn.to_ascii_lowercase();
    // After a backslash, a comma belongs to a value.
    let after_escapes =
        dn.rsplit_once("\\,").map_or(&*dn, |(_, rest)| rest.split_once(',').map_or("", |(_, rest)| rest));
    let mut labels: Vec<_> = after_escapes.rsplit(',').map_while(|part| part.trim().strip_prefix("dc=")).collect();
    labels.reverse();
    labels.join(".")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_domain_is_the_end_of_the_name() {
        for dn in
            ["CN=a,OU=b,DC=Ex,DC=test", "dc=ex, dc=test", r"CN=a\,DC=other,DC=ex,DC=test", "DC=a,OU=b,DC=ex,DC=test"]
        {
            assert_eq!(dns_domain(dn), "ex.test", "{dn}");
        }
    }
}
