//! The LDAP calls themselves: connecting, binding and searching, each within a deadline, on any of several servers.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchOptions, ldap_escape};
use rustls::ClientConfig;
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use super::bind_failure::BindFailure;
use super::error::DirectoryUnavailable;
use super::ldap_entry::LdapEntry;
use crate::net::error::NetworkError;
use crate::net::tls::{self, TrustRoots};
use crate::store::sign_in_backoff::SignInBackoff;
use crate::telemetry::service_health::ServiceHealth;

/// The time for a connection, a bind or a search. It is shorter where another server can be tried.
const DEADLINE: Duration = Duration::from_secs(5);
const DEADLINE_WITH_FAILOVER: Duration = Duration::from_secs(3);
/// The age at which the shared connection is replaced. `ldap3` keeps the id of every search until it closes.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(600);
/// The most entries that one search returns.
const MAX_ENTRIES: i32 = 64;

/// Result codes (RFC 4511, appendix A).
pub(super) mod result_code {
    pub(crate) const SUCCESS: u32 = 0;
    pub(crate) const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub(crate) const NO_SUCH_OBJECT: u32 = 32;
    pub(crate) const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
    pub(crate) const INVALID_CREDENTIALS: u32 = 49;
}

/// The servers of one directory, and the service account that searches it.
#[derive(Clone, PartialEq)]
pub(crate) struct LdapServers {
    /// Each is an `ldaps://` address, or `ldap://` for StartTLS. There is at least one.
    pub(crate) urls: Vec<String>,
    pub(crate) authorities: TrustRoots,
    pub(crate) bind_dn: String,
    pub(crate) password: Zeroizing<String>,
}

/// A client of one directory. It stays with one server until that fails.
///
/// Searches share one connection. A user's bind gets one of its own, and the callers' queue bounds those.
pub(crate) struct LdapClient {
    pub(super) servers: LdapServers,
    pub(super) health: ServiceHealth,
    tls: Result<Arc<ClientConfig>, NetworkError>,
    /// The place in `urls` of the server that is tried first.
    preferred: AtomicUsize,
    session: Mutex<ServiceSession>,
}

/// The service account's sign-in. One caller at a time may try it.
#[derive(Default)]
struct ServiceSession {
    connection: Option<LdapConnection>,
    /// Those who waited behind a failure share it, or each would wait out its own deadlines.
    last_failure: Option<(Instant, DirectoryUnavailable)>,
    backoff: SignInBackoff,
}

#[derive(Clone)]
struct LdapConnection {
    ldap: Ldap,
    /// Its server's place in `urls`.
    server: usize,
    opened: Instant,
}

/// One search.
pub(super) struct LdapSearch<'a> {
    pub(super) base: &'a str,
    pub(super) scope: Scope,
    pub(super) filter: String,
    pub(super) attributes: &'a [&'a str],
}

/// Writes the filter for the entries of a class in which any of these attributes has its value.
/// The values may come from anyone.
pub(super) fn filter(class: &str, alternatives: &[(&str, &str)]) -> String {
    let term = |(attribute, value): &(&str, &str)| format!("({attribute}={})", ldap_escape(*value));
    format!("(&(objectClass={class})(|{}))", alternatives.iter().map(term).collect::<String>())
}

impl LdapClient {
    /// Prepares the client, which connects at the first search. `name` is the service's in the status.
    pub(super) fn new(name: &'static str, servers: LdapServers) -> Self {
        Self {
            tls: tls::client_config(&servers.authorities, None).map(Arc::new).map_err(|error| NetworkError::of(&error)),
            health: ServiceHealth::new(name, servers.urls.join(", ")),
            servers,
            preferred: AtomicUsize::new(0),
            session: Mutex::default(),
        }
    }

    /// Returns the entries that match, or `None` if there are too many to tell which is meant.
    pub(super) async fn search(&self, search: &LdapSearch<'_>) -> Result<Option<Vec<LdapEntry>>, DirectoryUnavailable> {
        let connection = self.shared_connection(None).await?;
        match self.search_on(&connection, search).await {
            // Servers close idle connections, and another server may be well.
            Err(error) if matches!(error, DirectoryUnavailable::Network { .. }) || self.can_fail_over() => {
                self.search_on(&self.shared_connection(Some(&connection)).await?, search).await
            }
            outcome => outcome,
        }
    }

    /// Binds on a new connection, and returns the server's result, whatever its code.
    /// The password goes to one server only, since each refusal counts toward a lockout.
    pub(super) async fn bind(&self, dn: &str, password: &str) -> Result<(&str, LdapResult), DirectoryUnavailable> {
        let (server, mut ldap) =
            self.on_any_server(|server| async move { Ok((server, self.connect(server).await?)) }).await?;
        Ok((self.url(server), self.in_time(server, ldap.simple_bind(dn, password)).await?))
    }

    fn can_fail_over(&self) -> bool {
        self.servers.urls.len() > 1
    }

    fn url(&self, server: usize) -> &str {
        self.servers.urls.get(server).map_or("", String::as_str)
    }

    async fn search_on(
        &self,
        connection: &LdapConnection,
        search: &LdapSearch<'_>,
    ) -> Result<Option<Vec<LdapEntry>>, DirectoryUnavailable> {
        let mut ldap = connection.ldap.clone();
        let ldap = ldap.with_search_options(SearchOptions::new().sizelimit(MAX_ENTRIES));
        let found = ldap.search(search.base, search.scope, &search.filter, search.attributes);
        let error = match self.in_time(connection.server, found).await {
            Ok(ldap3::SearchResult(entries, result)) => match result.rc {
                result_code::SUCCESS => {
                    let entries = entries.into_iter().filter(|entry| !entry.is_ref()).map(LdapEntry::read);
                    return entries.collect::<Option<_>>().map(Some).ok_or(DirectoryUnavailable::MalformedEntry);
                }
                result_code::SIZE_LIMIT_EXCEEDED => return Ok(None),
                code => DirectoryUnavailable::ResultCode { url: self.url(connection.server).into(), code },
            },
            Err(error) => error,
        };
        self.give_up(connection, &error);
        Err(error)
    }

    /// Drops a connection that failed, since it may hang for good, or have lost its bind. The next server is tried
    /// first from now on, unless this one may merely have closed a connection that was idle.
    fn give_up(&self, failed: &LdapConnection, error: &DirectoryUnavailable) {
        if matches!(error, DirectoryUnavailable::ResultCode { code: result_code::NO_SUCH_OBJECT, .. }) {
            return;
        }
        if !matches!(error, DirectoryUnavailable::Network { .. }) || failed.opened.elapsed() < DEADLINE {
            let _ =
                self.preferred.compare_exchange(failed.server, failed.server + 1, Ordering::Relaxed, Ordering::Relaxed);
        }
        // Whoever holds the lock is replacing it already.
        if let Ok(mut session) = self.session.try_lock() {
            session.connection.take_if(|connection| connection.opened == failed.opened);
        }
    }

    /// Returns the shared connection. One that is old, or is the `failed` one, is replaced first.
    async fn shared_connection(&self, failed: Option<&LdapConnection>) -> Result<LdapConnection, DirectoryUnavailable> {
        let waiting_since = Instant::now();
        let mut session = self.session.lock().await;
        if let Some(connection) = &session.connection
            && connection.opened.elapsed() < MAX_CONNECTION_AGE
            && failed.is_none_or(|failed| failed.opened != connection.opened)
        {
            return Ok(connection.clone());
        }
        session.connection = None;
        if let Some(error) = session.standing_failure(waiting_since) {
            return Err(error);
        }
        let outcome = self.on_any_server(|server| self.sign_in(server)).await;
        session.note(outcome)
    }

    /// Tries each server in turn, from the preferred one on. A refused bind ends that, since all servers count it.
    async fn on_any_server<T, F>(&self, attempt: impl Fn(usize) -> F) -> Result<T, DirectoryUnavailable>
    where
        F: Future<Output = Result<T, DirectoryUnavailable>>,
    {
        let count = self.servers.urls.len().max(1);
        let first = self.preferred.load(Ordering::Relaxed) % count;
        let mut server = first;
        loop {
            self.preferred.store(server, Ordering::Relaxed);
            let next = (server + 1) % count;
            match attempt(server).await {
                Err(error) if next != first && !matches!(error, DirectoryUnavailable::BindRefused { .. }) => {
                    tracing::warn!("trying the directory's next server, since {error}");
                }
                outcome => return outcome,
            }
            server = next;
        }
    }

    async fn sign_in(&self, server: usize) -> Result<LdapConnection, DirectoryUnavailable> {
        let mut ldap = self.connect(server).await?;
        let result = self.in_time(server, ldap.simple_bind(&self.servers.bind_dn, &self.servers.password)).await?;
        match result.rc {
            result_code::SUCCESS => Ok(LdapConnection { ldap, server, opened: Instant::now() }),
            result_code::INVALID_CREDENTIALS => {
                Err(DirectoryUnavailable::BindRefused { cause: BindFailure::of(&result.text), minutes: 0 })
            }
            code => Err(DirectoryUnavailable::ResultCode { url: self.url(server).into(), code }),
        }
    }

    async fn connect(&self, server: usize) -> Result<Ldap, DirectoryUnavailable> {
        let url = self.url(server);
        let failure =
            |cause, source: LdapError| DirectoryUnavailable::Network { url: url.into(), cause, source: source.into() };
        let tls = self.tls.clone().map_err(|cause| failure(cause, std::io::Error::other(cause).into()))?;
        let settings = LdapConnSettings::new().set_config(tls).set_starttls(url.starts_with("ldap:"));
        let connecting = async {
            match LdapConnAsync::with_settings(settings, url).await {
                Err(LdapError::Io { source }) => {
                    let cause = match NetworkError::of_handshake(&source) {
                        NetworkError::Other if name_does_not_resolve(url).await => NetworkError::NameNotFound,
                        cause => cause,
                    };
                    Ok(Err(failure(cause, source.into())))
                }
                outcome => outcome.map(Ok),
            }
        };
        let (connection, ldap) = self.in_time(server, connecting).await??;
        // The task ends when the last handle is dropped.
        tokio::spawn(connection.drive());
        Ok(ldap)
    }

    /// Waits for one call until its deadline.
    async fn in_time<T>(
        &self,
        server: usize,
        call: impl Future<Output = Result<T, LdapError>>,
    ) -> Result<T, DirectoryUnavailable> {
        let url = self.url(server);
        let deadline = if self.can_fail_over() { DEADLINE_WITH_FAILOVER } else { DEADLINE };
        let outcome = tokio::time::timeout(deadline, call).await;
        outcome
            .map_err(|_| DirectoryUnavailable::TimedOut { url: url.into() })?
            .map_err(|error| unavailable(url, error))
    }
}

impl ServiceSession {
    /// The failure that stands in for a new attempt: during a pause, or if it came while the caller waited.
    fn standing_failure(&self, waiting_since: Instant) -> Option<DirectoryUnavailable> {
        match (self.last_failure.as_ref()?, self.backoff.remaining(Instant::now())) {
            ((_, DirectoryUnavailable::BindRefused { cause, .. }), Some(pause)) => {
                Some(DirectoryUnavailable::BindRefused { cause: *cause, minutes: pause.as_secs().div_ceil(60) })
            }
            ((ended, error), _) => (*ended > waiting_since).then(|| error.clone()),
        }
    }

    /// Keeps the outcome of a sign-in, and hands it on.
    fn note(
        &mut self,
        outcome: Result<LdapConnection, DirectoryUnavailable>,
    ) -> Result<LdapConnection, DirectoryUnavailable> {
        let now = Instant::now();
        match outcome {
            Ok(connection) => {
                *self = Self { connection: Some(connection.clone()), ..Self::default() };
                Ok(connection)
            }
            Err(error) => {
                match error {
                    DirectoryUnavailable::BindRefused { cause: BindFailure::WrongPassword, .. } => {
                        self.backoff.refused(now)
                    }
                    DirectoryUnavailable::BindRefused { .. } => self.backoff.refused_without_counting(now),
                    _ => {}
                }
                self.last_failure = Some((now, error.clone()));
                Err(self.standing_failure(now).unwrap_or(error))
            }
        }
    }
}

/// Looks a server's name up by itself, since the error of a failed lookup has no kind to tell it by.
async fn name_does_not_resolve(url: &str) -> bool {
    let Ok(url) = url::Url::parse(url) else { return false };
    let Some(url::Host::Domain(name)) = url.host() else { return false };
    tokio::net::lookup_host((name, 0)).await.is_err()
}

fn unavailable(url: &str, error: LdapError) -> DirectoryUnavailable {
    let cause = match &error {
        LdapError::LdapResult { result } => {
            return DirectoryUnavailable::ResultCode { url: url.into(), code: result.rc };
        }
        LdapError::Timeout { .. } => NetworkError::TimedOut,
        // These channels lead to the connection's task, which ends when the server closes.
        LdapError::OpSend { .. }
        | LdapError::ResultRecv { .. }
        | LdapError::IdScrubSend { .. }
        | LdapError::MiscSend { .. } => NetworkError::Closed,
        other => NetworkError::of(other),
    };
    DirectoryUnavailable::Network { url: url.into(), cause, source: error.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_change_the_filter() {
        assert_eq!(
            filter("user", &[("upn", "*)(a=b"), ("b", "c")]),
            r"(&(objectClass=user)(|(upn=\2a\29\28a=b)(b=c)))"
        );
    }
}
