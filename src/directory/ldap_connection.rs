//! The LDAP calls themselves: connecting, binding and searching, each within a deadline.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, ResultEntry, Scope, SearchOptions};
use rustls::ClientConfig;
use tokio::runtime::Handle;
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use super::error::DirectoryUnavailable;
use super::ldap_entry::LdapEntry;
use crate::net::error::NetworkError;

/// The time for one lookup or bind, with its connection.
const DEADLINE: Duration = Duration::from_secs(5);
/// The age at which the shared connection is replaced. `ldap3` keeps the id of every search until it closes.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(600);

/// Result codes (RFC 4511, appendix A).
pub(super) mod result_code {
    pub(crate) const SUCCESS: u32 = 0;
    pub(crate) const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub(crate) const NO_SUCH_OBJECT: u32 = 32;
    pub(crate) const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
    pub(crate) const INVALID_CREDENTIALS: u32 = 49;
}

/// A blocking client of one LDAP server, for use on a runtime's blocking threads.
///
/// Searches share one connection. A user's bind gets one of its own, and the callers' queue bounds those.
pub(super) struct LdapClient {
    url: String,
    tls: Arc<ClientConfig>,
    bind_dn: String,
    password: Zeroizing<String>,
    shared: Mutex<Option<SharedConnection>>,
}

/// A connection that is bound as the service account.
struct SharedConnection {
    ldap: Ldap,
    opened: Instant,
}

/// A search of a whole subtree.
pub(super) struct LdapSearch<'a> {
    pub(super) base: &'a str,
    pub(super) filter: String,
    pub(super) attributes: &'a [&'a str],
}

impl LdapClient {
    pub(super) fn new(url: String, tls: ClientConfig, bind_dn: String, password: Zeroizing<String>) -> Self {
        Self { url, tls: Arc::new(tls), bind_dn, password, shared: Mutex::default() }
    }

    /// Returns the one entry that matches. Of two, neither can be believed.
    pub(super) fn find_one(&self, search: &LdapSearch<'_>) -> Result<Option<LdapEntry>, DirectoryUnavailable> {
        let started = Instant::now();
        let found = block_on(&self.url, async {
            match self.search(search, None).await {
                // Servers close idle connections.
                Err(DirectoryUnavailable::Network { .. }) => self.search(search, Some(started)).await,
                outcome => outcome,
            }
        });
        // After a failure, the connection may hang for good, or have lost its bind.
        if found.is_err()
            && let Ok(mut shared) = self.shared.try_lock()
        {
            *shared = None;
        }
        let mut entries = found?.into_iter().filter(|entry| !entry.is_ref());
        let Some(first) = entries.next() else { return Ok(None) };
        let first =
            LdapEntry::read(first).ok_or_else(|| DirectoryUnavailable::MalformedEntry { url: self.url.clone() })?;
        Ok(entries.next().is_none().then_some(first))
    }

    /// Binds on a new connection, and returns the server's result, whatever its code.
    pub(super) fn bind(&self, dn: &str, password: &str) -> Result<LdapResult, DirectoryUnavailable> {
        block_on(&self.url, async {
            let mut ldap = self.connect().await?;
            ldap.simple_bind(dn, password).await.map_err(|error| self.unavailable(error))
        })
    }

    /// Makes the error for a result code that answers no question of ours.
    pub(super) fn unexpected_result(&self, code: u32) -> DirectoryUnavailable {
        match code {
            result_code::INVALID_CREDENTIALS => DirectoryUnavailable::BindRefused,
            code => DirectoryUnavailable::ResultCode { url: self.url.clone(), code },
        }
    }

    async fn search(
        &self,
        search: &LdapSearch<'_>,
        opened_after: Option<Instant>,
    ) -> Result<Vec<ResultEntry>, DirectoryUnavailable> {
        let mut ldap = self.shared_connection(opened_after).await?;
        let ldap = ldap.with_search_options(SearchOptions::new().sizelimit(2));
        let found = ldap.search(search.base, Scope::Subtree, &search.filter, search.attributes).await;
        let ldap3::SearchResult(entries, result) = found.map_err(|error| self.unavailable(error))?;
        match result.rc {
            result_code::SUCCESS | result_code::SIZE_LIMIT_EXCEEDED => Ok(entries),
            code => Err(self.unexpected_result(code)),
        }
    }

    /// Returns the shared connection. One that is old, or was opened no later than `opened_after`, is replaced first.
    async fn shared_connection(&self, opened_after: Option<Instant>) -> Result<Ldap, DirectoryUnavailable> {
        let mut shared = self.shared.lock().await;
        if let Some(connection) = &*shared
            && connection.opened.elapsed() < MAX_CONNECTION_AGE
            && opened_after.is_none_or(|instant| connection.opened > instant)
        {
            return Ok(connection.ldap.clone());
        }
        *shared = None;
        let mut ldap = self.connect().await?;
        let bound = ldap.simple_bind(&self.bind_dn, &self.password).await;
        bound.and_then(LdapResult::success).map_err(|error| self.unavailable(error))?;
        *shared = Some(SharedConnection { ldap: ldap.clone(), opened: Instant::now() });
        Ok(ldap)
    }

    async fn connect(&self) -> Result<Ldap, DirectoryUnavailable> {
        let settings = LdapConnSettings::new().set_config(self.tls.clone()).set_starttls(self.url.starts_with("ldap:"));
        match LdapConnAsync::with_settings(settings, &self.url).await {
            Ok((connection, ldap)) => {
                // The task ends when the last handle is dropped.
                tokio::spawn(connection.drive());
                Ok(ldap)
            }
            Err(LdapError::Io { source }) => {
                let cause = match NetworkError::of_handshake(&source) {
                    NetworkError::Other if self.name_does_not_resolve().await => NetworkError::NameNotFound,
                    cause => cause,
                };
                Err(DirectoryUnavailable::Network { url: self.url.clone(), cause, source: Box::new(source.into()) })
            }
            Err(error) => Err(self.unavailable(error)),
        }
    }

    /// Looks the server's name up by itself, since the error of a failed lookup has no kind to tell it by.
    async fn name_does_not_resolve(&self) -> bool {
        let Ok(url) = url::Url::parse(&self.url) else { return false };
        let Some(url::Host::Domain(name)) = url.host() else { return false };
        tokio::net::lookup_host((name, 0)).await.is_err()
    }

    fn unavailable(&self, error: LdapError) -> DirectoryUnavailable {
        let cause = match &error {
            LdapError::LdapResult { result } => return self.unexpected_result(result.rc),
            LdapError::Timeout { .. } => NetworkError::TimedOut,
            // These channels lead to the connection's task, which ends when the server closes.
            LdapError::OpSend { .. }
            | LdapError::ResultRecv { .. }
            | LdapError::IdScrubSend { .. }
            | LdapError::MiscSend { .. } => NetworkError::Closed,
            other => NetworkError::of(other),
        };
        DirectoryUnavailable::Network { url: self.url.clone(), cause, source: Box::new(error) }
    }
}

/// Blocks until a call ends or its deadline passes.
fn block_on<T>(
    url: &str,
    call: impl Future<Output = Result<T, DirectoryUnavailable>>,
) -> Result<T, DirectoryUnavailable> {
    let outcome = Handle::try_current()?.block_on(async { tokio::time::timeout(DEADLINE, call).await });
    outcome.map_err(|_| DirectoryUnavailable::TimedOut { url: url.into() })?
}
