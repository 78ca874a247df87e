//! The broker's directory over LDAP, with Active Directory's attributes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, ResultEntry, Scope, SearchOptions, ldap_escape};
use rustls::ClientConfig;
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::accounts::{Account, Device, Directory, DirectoryUnavailable, KeyCredential, PasswordCheck};
use crate::net::error::in_plain_words;
use crate::net::tls::{TrustRoots, client_config};
use crate::validator::encoding::base64url;
use crate::validator::identity::fold;
use crate::validator::secret::sha256;

/// For one lookup or bind, with its connection.
const DEADLINE: Duration = Duration::from_secs(5);
/// `ldap3` keeps the id of every search until its connection ends.
const CONNECTION_LIFE: Duration = Duration::from_secs(600);
const INVALID_CREDENTIALS: u32 = 49;
const ACCOUNT_DISABLED: u64 = 2;
const KEYS: &str = "msDS-KeyCredentialLink";

pub(crate) struct LdapSettings {
    /// `ldaps://`, or `ldap://` for StartTLS.
    pub(crate) url: String,
    pub(crate) authorities: TrustRoots,
    pub(crate) bind_dn: String,
    pub(crate) password: String,
    pub(crate) base: String,
    pub(crate) device_base: String,
}

/// Searches share one connection. A password gets one of its own, and the callers' queue bounds those.
pub(crate) struct LdapDirectory {
    settings: LdapSettings,
    tls: Arc<ClientConfig>,
    /// With the moment when it was opened.
    searching: Mutex<Option<(Ldap, Instant)>>,
}

impl LdapDirectory {
    pub(crate) fn new(settings: LdapSettings) -> Option<Self> {
        let tls = client_config(&settings.authorities, None).ok()?;
        Some(Self { settings, tls: Arc::new(tls), searching: Mutex::default() })
    }

    /// Call it on a runtime's blocking thread.
    fn within_deadline<T>(
        &self,
        work: impl Future<Output = Result<T, DirectoryUnavailable>>,
    ) -> Result<T, DirectoryUnavailable> {
        let runtime =
            Handle::try_current().map_err(|_| DirectoryUnavailable("there is no runtime to ask it on".into()))?;
        let outcome = runtime.block_on(async { tokio::time::timeout(DEADLINE, work).await });
        outcome.unwrap_or_else(|_| Err(DirectoryUnavailable(format!("{} did not answer in time", self.settings.url))))
    }

    fn down(&self, error: &LdapError) -> DirectoryUnavailable {
        DirectoryUnavailable(match error {
            LdapError::LdapResult { result } if result.rc == INVALID_CREDENTIALS => {
                "it refuses `bind_dn` and its `password`".into()
            }
            LdapError::LdapResult { result } => format!(
                "{} answers with LDAP result {}; check its TLS, `base` and the account's rights",
                self.settings.url, result.rc
            ),
            other => format!("{}: {}", self.settings.url, in_plain_words(other)),
        })
    }

    async fn connect(&self) -> Result<Ldap, LdapError> {
        let settings =
            LdapConnSettings::new().set_config(self.tls.clone()).set_starttls(self.settings.url.starts_with("ldap:"));
        let (connection, ldap) = LdapConnAsync::with_settings(settings, &self.settings.url).await?;
        // It ends when the last handle is dropped.
        tokio::spawn(connection.drive());
        Ok(ldap)
    }

    /// A connection that was opened before `failed_at` is not used again.
    async fn search(
        &self,
        base: &str,
        filter: &str,
        attributes: &[&str],
        failed_at: Option<Instant>,
    ) -> Result<Vec<ResultEntry>, LdapError> {
        let mut shared = self.searching.lock().await;
        let is_good = |opened: Instant| opened.elapsed() < CONNECTION_LIFE && failed_at.is_none_or(|at| opened > at);
        let (mut ldap, opened) = match shared.take().filter(|(_, opened)| is_good(*opened)) {
            Some(open) => open,
            None => {
                let mut ldap = self.connect().await?;
                ldap.simple_bind(&self.settings.bind_dn, &self.settings.password).await?.success()?;
                (ldap, Instant::now())
            }
        };
        *shared = Some((ldap.clone(), opened));
        drop(shared);
        let found = ldap
            .with_search_options(SearchOptions::new().sizelimit(2))
            .search(base, Scope::Subtree, filter, attributes)
            .await?;
        // Result 4 says that there were more than two.
        if found.1.rc == 4 { Ok(found.0) } else { Ok(found.success()?.0) }
    }

    /// The entry whose attribute has this value. Of two, neither can be believed.
    fn find(
        &self,
        base: &str,
        class: &str,
        (attribute, value): (&str, &str),
        wanted: &[&str],
    ) -> Result<Option<Entry>, DirectoryUnavailable> {
        let filter = format!("(&(objectClass={class})({attribute}={}))", ldap_escape(value));
        let wanted = [wanted, &[attribute]].concat();
        let start = Instant::now();
        let entries = self.within_deadline(async {
            match self.search(base, &filter, &wanted, None).await {
                // Servers close idle connections.
                Err(error) if !matches!(error, LdapError::LdapResult { .. }) => {
                    self.search(base, &filter, &wanted, Some(start)).await
                }
                outcome => outcome,
            }
            .map_err(|error| self.down(&error))
        });
        if entries.is_err() {
            // The connection may hang for good, or have lost its bind.
            self.searching.try_lock().iter_mut().for_each(|shared| **shared = None);
        }
        let mut entries = entries?.into_iter().filter(|entry| !entry.is_ref()).map(Entry::read);
        match (entries.next(), entries.next()) {
            (Some(None), _) => Err(DirectoryUnavailable(format!("{} sent a malformed entry", self.settings.url))),
            (Some(entry), None) => Ok(entry),
            _ => Ok(None),
        }
    }
}

impl Directory for LdapDirectory {
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable> {
        let entry = self.find(
            &self.settings.device_base,
            "msDS-Device",
            ("altSecurityIdentities", id),
            &["msDS-IsEnabled", KEYS],
        )?;
        // The server's match ignores case, and base64 does not.
        let is_ours = |entry: &Entry| entry.texts("altSecurityIdentities").any(|own| own == id);
        let entry = entry.filter(|entry| is_ours(entry) && entry.texts("msDS-IsEnabled").next() == Some("TRUE"));
        Ok(entry.map(|entry| {
            let keys = entry.texts(KEYS).filter_map(|value| KeyCredential::parse(value)?.transport_key());
            Device { transport_key: keys.min_by_key(Result::is_err).unwrap_or(Err("it has no transport key")) }
        }))
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable> {
        let wanted = ["userAccountControl", "accountExpires", "pwdLastSet", "objectGUID", KEYS];
        let Some(entry) = self.find(&self.settings.base, "user", ("userPrincipalName", upn), &wanted)? else {
            return Ok(None);
        };
        let number = |name| entry.texts(name).next().and_then(|text| text.parse::<u64>().ok());
        let filetime_now =
            (std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() + 11_644_473_600) * 10_000_000;
        // An account whose flags we may not read counts as disabled.
        let is_enabled = number("userAccountControl").is_some_and(|flags| flags & ACCOUNT_DISABLED == 0)
            && (entry.values("accountExpires").next().is_none()
                || number("accountExpires").is_some_and(|end| end == 0 || end > filetime_now));
        // The server's match also ignores spaces and accents.
        let own = entry.texts("userPrincipalName").find(|own| fold::strict(own) == fold::strict(upn));
        let stamp: Vec<_> = entry.values("objectGUID").chain(entry.values("pwdLastSet")).collect();
        Ok(own.filter(|_| is_enabled).map(|upn| Account {
            upn: upn.into(),
            handle: entry.dn.clone(),
            stamp: base64url(&sha256(&stamp.concat())[..12]),
            must_change_password: number("pwdLastSet") == Some(0),
            keys: entry.texts(KEYS).filter_map(|value| KeyCredential::parse(value)?.user_key()).collect(),
        }))
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable> {
        let nobody = format!("CN=realmgate-unknown-user,{}", self.settings.base);
        let (dn, password) = account.map_or((nobody.as_str(), "none"), |account| (&account.handle, password));
        let bind = async { self.connect().await?.simple_bind(dn, password).await };
        let result = self.within_deadline(async { bind.await.map_err(|error| self.down(&error)) })?;
        match result.rc {
            0 if account.is_some() => Ok(PasswordCheck::Valid),
            // Active Directory's codes for a right password that has expired, or must be changed.
            INVALID_CREDENTIALS if ["data 532", "data 773"].iter().any(|code| result.text.contains(code)) => {
                Ok(PasswordCheck::MustChange)
            }
            0 | 32 | 48 | INVALID_CREDENTIALS => Ok(PasswordCheck::Invalid),
            _ => Err(self.down(&LdapError::LdapResult { result })),
        }
    }
}

/// Read here, since `ldap3`'s own reader panics on malformed data.
struct Entry {
    dn: String,
    values: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Entry {
    fn read(entry: ResultEntry) -> Option<Self> {
        let mut parts = entry.0.expect_constructed()?.into_iter();
        let dn = String::from_utf8(parts.next()?.expect_primitive()?).ok().filter(|dn| !dn.is_empty())?;
        let mut values = Vec::new();
        for attribute in parts.next()?.expect_constructed()? {
            let mut parts = attribute.expect_constructed()?.into_iter();
            let name = parts.next()?.expect_primitive()?;
            for value in parts.next()?.expect_constructed()? {
                values.push((name.clone(), value.expect_primitive()?));
            }
        }
        Some(Self { dn, values })
    }

    fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
        self.values
            .iter()
            .filter(|(own, _)| own.eq_ignore_ascii_case(name.as_bytes()))
            .map(|(_, value)| value.as_slice())
    }

    fn texts<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(name).filter_map(|value| str::from_utf8(value).ok())
    }
}
