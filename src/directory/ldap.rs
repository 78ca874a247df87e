//! Active Directory as the broker's directory: which entries are looked up, and what is made of them.

use ldap3::Scope;
use tokio::runtime::Handle;

use super::accounts::{Account, Device, Directory, PasswordCheck, security_stamp};
use super::bind_failure::BindFailure;
use super::error::DirectoryUnavailable;
use super::key_credential::{KeyCredential, NoTransportKey};
use super::ldap_client::result_code::{INAPPROPRIATE_AUTHENTICATION, INVALID_CREDENTIALS, NO_SUCH_OBJECT, SUCCESS};
use super::ldap_client::{LdapClient, LdapSearch, LdapServers, filter};
use super::ldap_entry::LdapEntry;
use super::user_entry::{ATTRIBUTES, PASSWORD_SET, UserEntry, pick_by_upn, upn_filter};
use crate::system::clock;
use crate::telemetry::service_health::ServiceHealth;
use crate::validator::pki::key::PublicKey;
use crate::validator::token::time::from_filetime;

const DEVICE_ID: &str = "altSecurityIdentities";
const KEY_CREDENTIALS: &str = "msDS-KeyCredentialLink";
/// The seconds after a password's change for which a bind still takes the one before (`OldPasswordAllowedPeriod`).
const OLD_PASSWORD_PERIOD: i64 = 3600;

/// The `[broker.directory]` table.
#[derive(Clone, PartialEq)]
pub(crate) struct LdapSettings {
    pub(crate) servers: LdapServers,
    /// The subtree that holds the users.
    pub(crate) base: String,
    /// The subtree that holds the devices.
    pub(crate) device_base: String,
}

/// A directory on LDAP servers with Active Directory's attributes, for use on a runtime's blocking threads.
pub(crate) struct LdapDirectory {
    client: LdapClient,
    user_base: String,
    device_base: String,
}

impl LdapDirectory {
    /// Prepares the client. It connects at the first lookup.
    pub(crate) fn new(settings: LdapSettings) -> Self {
        Self {
            client: LdapClient::new("broker_directory", settings.servers),
            user_base: settings.base,
            device_base: settings.device_base,
        }
    }

    /// Blocks until a call to the directory has ended.
    fn wait_for<T>(
        &self,
        call: impl Future<Output = Result<T, DirectoryUnavailable>>,
    ) -> Result<T, DirectoryUnavailable> {
        let outcome = Handle::try_current().map_err(|_| DirectoryUnavailable::NoRuntime)?.block_on(call);
        self.client.health.report(&outcome);
        outcome
    }
}

impl Directory for LdapDirectory {
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable> {
        let search = LdapSearch {
            base: &self.device_base,
            scope: Scope::Subtree,
            filter: filter("msDS-Device", &[(DEVICE_ID, id)]),
            attributes: &["msDS-IsEnabled", KEY_CREDENTIALS, DEVICE_ID],
        };
        let entries = self.wait_for(self.client.search(&search))?.unwrap_or_default();
        // Of two, neither can be believed.
        let [entry] = entries.as_slice() else { return Ok(None) };
        // The server's match ignores case, and base64 does not.
        let is_exact_match = entry.texts(DEVICE_ID).any(|stored| stored == id);
        let is_enabled = entry.text("msDS-IsEnabled") == Some("TRUE");
        Ok((is_exact_match && is_enabled).then(|| Device { transport_key: transport_key(entry) }))
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable> {
        let attributes = [&ATTRIBUTES[..], &["objectGUID", KEY_CREDENTIALS]].concat();
        let search = LdapSearch {
            base: &self.user_base,
            scope: Scope::Subtree,
            filter: upn_filter(upn),
            attributes: &attributes,
        };
        let found =
            UserEntry::among(self.wait_for(self.client.search(&search))?).and_then(|users| pick_by_upn(users, upn));
        Ok(found.ok().as_ref().and_then(account))
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable> {
        let nobody = format!("CN=realmgate-unknown-user,{}", self.user_base);
        let (dn, password) = account.map_or((&nobody, "none"), |account| (&account.credential_ref, password));
        let (url, result) = self.wait_for(self.client.bind(dn, password))?;
        match result.rc {
            SUCCESS if account.is_some() => Ok(PasswordCheck::Valid),
            INVALID_CREDENTIALS => Ok(PasswordCheck::Refused(BindFailure::of(&result.text))),
            SUCCESS | NO_SUCH_OBJECT | INAPPROPRIATE_AUTHENTICATION => {
                Ok(PasswordCheck::Refused(BindFailure::WrongPassword))
            }
            code => Err(DirectoryUnavailable::ResultCode { url: url.into(), code }),
        }
    }

    fn health(&self) -> Option<&ServiceHealth> {
        Some(&self.client.health)
    }
}

fn account(user: &UserEntry) -> Option<Account> {
    let entry = &user.0;
    let stamped: Vec<_> = entry.values("objectGUID").chain(entry.values(PASSWORD_SET)).collect();
    let password_set = entry.integer(PASSWORD_SET).and_then(from_filetime);
    Some(Account {
        upn: user.upn()?,
        implicit_upn: user.implicit_upn(),
        credential_ref: entry.dn.clone(),
        security_stamp: security_stamp(&stamped.concat()),
        takes_unstamped: false,
        old_password_until: password_set.map(|time| time + OLD_PASSWORD_PERIOD),
        restriction: user.restriction(clock::since_1970().as_secs()),
        must_change_password: user.must_change_password(),
        keys: key_credentials(entry).filter_map(|credential| credential.user_key()).collect(),
    })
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
