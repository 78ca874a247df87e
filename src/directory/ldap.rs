//! Active Directory as the broker's directory: which entries are looked up, and what their attributes mean.

use ldap3::ldap_escape;
use zeroize::Zeroizing;

use super::accounts::{Account, Device, Directory, PasswordCheck};
use super::error::DirectoryUnavailable;
use super::key_credential::{KeyCredential, NoTransportKey};
use super::ldap_connection::result_code::{INAPPROPRIATE_AUTHENTICATION, INVALID_CREDENTIALS, NO_SUCH_OBJECT, SUCCESS};
use super::ldap_connection::{LdapClient, LdapSearch};
use super::ldap_entry::LdapEntry;
use crate::net::tls::{self, TrustRoots};
use crate::system::clock;
use crate::validator::encoding::base64url;
use crate::validator::identity::fold;
use crate::validator::pki::key::PublicKey;
use crate::validator::secret::sha256;
use crate::validator::token::time::to_filetime;

const DEVICE_ID: &str = "altSecurityIdentities";
const UPN: &str = "userPrincipalName";
const KEY_CREDENTIALS: &str = "msDS-KeyCredentialLink";
/// The flag of a disabled account in `userAccountControl`.
const ACCOUNT_DISABLED: u64 = 2;
/// The Windows errors for a password that is right, but has expired or must be changed.
const ERROR_PASSWORD_EXPIRED: u32 = 0x532;
const ERROR_PASSWORD_MUST_CHANGE: u32 = 0x773;

/// The `[broker.directory]` table.
#[derive(Clone, PartialEq)]
pub(crate) struct LdapSettings {
    /// An `ldaps://` address, or `ldap://` for StartTLS.
    pub(crate) url: String,
    pub(crate) authorities: TrustRoots,
    /// The service account that searches.
    pub(crate) bind_dn: String,
    pub(crate) password: Zeroizing<String>,
    /// The subtree that holds the users.
    pub(crate) base: String,
    /// The subtree that holds the devices.
    pub(crate) device_base: String,
}

/// A directory on an LDAP server with Active Directory's attributes.
pub(crate) struct LdapDirectory {
    client: LdapClient,
    user_base: String,
    device_base: String,
}

impl LdapDirectory {
    /// Prepares the client. It connects at the first lookup.
    pub(crate) fn new(settings: LdapSettings) -> Option<Self> {
        let tls = tls::client_config(&settings.authorities, None).ok()?;
        Some(Self {
            client: LdapClient::new(settings.url, tls, settings.bind_dn, settings.password),
            user_base: settings.base,
            device_base: settings.device_base,
        })
    }
}

impl Directory for LdapDirectory {
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable> {
        let search = LdapSearch {
            base: &self.device_base,
            filter: filter("msDS-Device", DEVICE_ID, id),
            attributes: &["msDS-IsEnabled", KEY_CREDENTIALS, DEVICE_ID],
        };
        let Some(entry) = self.client.find_one(&search)? else { return Ok(None) };
        // The server's match ignores case, and base64 does not.
        let is_exact_match = entry.texts(DEVICE_ID).any(|stored| stored == id);
        let is_enabled = entry.texts("msDS-IsEnabled").next() == Some("TRUE");
        Ok((is_exact_match && is_enabled).then(|| Device { transport_key: transport_key(&entry) }))
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable> {
        let search = LdapSearch {
            base: &self.user_base,
            filter: filter("user", UPN, upn),
            attributes: &["userAccountControl", "accountExpires", "pwdLastSet", "objectGUID", KEY_CREDENTIALS, UPN],
        };
        let Some(entry) = self.client.find_one(&search)?.filter(is_enabled_account) else { return Ok(None) };
        // The server's match also ignores spaces and accents.
        let stored_upn = entry.texts(UPN).find(|stored| fold::strict(stored) == fold::strict(upn));
        let stamped: Vec<_> = entry.values("objectGUID").chain(entry.values("pwdLastSet")).collect();
        Ok(stored_upn.map(|upn| Account {
            upn: upn.into(),
            credential_ref: entry.dn.clone(),
            security_stamp: base64url(&sha256(&stamped.concat())[..12]),
            must_change_password: entry.integer("pwdLastSet") == Some(0),
            keys: key_credentials(&entry).filter_map(|credential| credential.user_key()).collect(),
        }))
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable> {
        let result = match account {
            Some(account) => self.client.bind(&account.credential_ref, password)?,
            None => self.client.bind(&format!("CN=realmgate-unknown-user,{}", self.user_base), "none")?,
        };
        let must_change =
            matches!(windows_error(&result.text), Some(ERROR_PASSWORD_EXPIRED | ERROR_PASSWORD_MUST_CHANGE));
        match result.rc {
            SUCCESS if account.is_some() => Ok(PasswordCheck::Valid),
            INVALID_CREDENTIALS if must_change => Ok(PasswordCheck::MustChange),
            SUCCESS | NO_SUCH_OBJECT | INAPPROPRIATE_AUTHENTICATION | INVALID_CREDENTIALS => Ok(PasswordCheck::Invalid),
            code => Err(self.client.unexpected_result(code)),
        }
    }
}

/// Writes the filter for the entries of a class whose attribute has a value, which may come from anyone.
fn filter(class: &str, attribute: &str, value: &str) -> String {
    format!("(&(objectClass={class})({attribute}={}))", ldap_escape(value))
}

/// Tells whether an account is neither disabled nor expired. One whose flags we may not read counts as disabled.
fn is_enabled_account(entry: &LdapEntry) -> bool {
    let now = to_filetime(clock::since_1970().as_secs());
    let is_current = entry.values("accountExpires").next().is_none()
        || entry.integer("accountExpires").is_some_and(|expires| expires == 0 || expires > now);
    is_current && entry.integer("userAccountControl").is_some_and(|flags| flags & ACCOUNT_DISABLED == 0)
}

fn key_credentials(entry: &LdapEntry) -> impl Iterator<Item = KeyCredential> {
    entry.texts(KEY_CREDENTIALS).filter_map(KeyCredential::parse)
}

/// Returns a device's first usable transport key, or else what is wrong with its first one.
fn transport_key(entry: &LdapEntry) -> Result<PublicKey, NoTransportKey> {
    let keys = key_credentials(entry).map(|credential| credential.transport_key());
    let keys = keys.filter(|key| !matches!(key, Err(NoTransportKey::Absent)));
    keys.min_by_key(Result::is_err).unwrap_or(Err(NoTransportKey::Absent))
}

/// Reads the `data` field of a failed bind's diagnostic message, where Active Directory puts a Windows error in hex.
fn windows_error(diagnostic: &str) -> Option<u32> {
    let digits = diagnostic.split(',').find_map(|field| field.trim().strip_prefix("data "))?;
    u32::from_str_radix(digits, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_windows_error_is_a_whole_field() {
        let message =
            |data| format!("80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, {data}, v4563\0");
        assert_eq!(windows_error(&message("data 532")), Some(ERROR_PASSWORD_EXPIRED));
        assert_eq!(windows_error(&message("data 52e")), Some(0x52e));
        assert_eq!(windows_error(&message("data 5320")), Some(0x5320));
        assert_eq!(windows_error(&message("no entry CN=data 773")), None);
    }

    #[test]
    fn a_name_cannot_change_the_filter() {
        assert_eq!(filter("user", "upn", "*)(a=b"), r"(&(objectClass=user)(upn=\2a\29\28a=b))");
    }
}
