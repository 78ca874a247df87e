//! Users' tickets for backends: fetched on a bounded, fair pool, and kept far shorter than they live.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::error::{DelegationError, DelegationStep, GssFailure, Parties};
use super::gss::GssCredential;
use super::login::PendingLogin;
use super::own_sign_in::OwnSignIn;
use crate::capacity::blocking_pool::BlockingPool;
use crate::capacity::fair_queue::Flow;
use crate::capacity::shared_jobs::SharedJobs;
use crate::system::lock;
use crate::telemetry::service_health::ServiceHealth;
use crate::validator::identity::account::DirectoryAccount;

/// The tickets that are fetched at once, and the tokens that are made at once.
const FETCHES: usize = 8;
const TOKENS: usize = 8;
/// How long a request waits for either. The library itself waits half a minute for a silent KDC.
const DEADLINE: Duration = Duration::from_secs(8);
/// A ticket lives for hours, and carries the user's groups and the domain's consent as they were when it was issued.
const TICKET_TIME: Duration = Duration::from_secs(300);
const REFUSAL_TIME: Duration = Duration::from_secs(10);
const MAX_REFUSALS: u64 = 1000;
/// The memory for tickets, and how many it holds of users with few groups.
const MAX_BYTES: u64 = 64 << 20;
const USUAL_TICKETS: usize = 5000;
/// What the library holds for a user beside the tickets themselves, of which it has about three.
const ENTRY_OVERHEAD: usize = 8 << 10;
const TICKET_COPIES: usize = 3;
/// How often expired tickets are dropped, and a KDC that failed is tried again when no request does so.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// The `[kerberos]` table.
#[derive(Clone, PartialEq)]
pub(crate) struct KerberosSettings {
    /// The gateway's account, with its realm.
    pub(crate) principal: String,
}

/// Gets tickets in users' names.
pub(crate) struct Delegator {
    pub(crate) settings: KerberosSettings,
    pub(crate) health: ServiceHealth,
    tickets: Cache<TicketKey, CachedTicket, TicketBytes>,
    /// Apart from the tickets, so that no flood of refusals pushes one out.
    refusals: moka::sync::Cache<TicketKey, DelegationError>,
    fetches: SharedJobs<TicketKey, Result<Arc<Ticket>, DelegationError>>,
    tokens: Arc<BlockingPool>,
    /// Held through the gateway's own sign-in, so that a stale keytab is tried once.
    own: Mutex<OwnSignIn>,
}

/// A ticket is for one account, whatever its name becomes, and for one service.
#[derive(Clone, PartialEq, Eq, Hash)]
struct TicketKey {
    sid: Box<str>,
    spn: Box<str>,
}

#[derive(Clone)]
struct CachedTicket {
    ticket: Arc<Ticket>,
    expires: Instant,
}

/// Weighs a cached ticket by the memory that it takes.
#[derive(Clone)]
struct TicketBytes;

impl Weighter<TicketKey, CachedTicket> for TicketBytes {
    fn weight(&self, _: &TicketKey, cached: &CachedTicket) -> u64 {
        cached.ticket.bytes as u64
    }
}

/// Names one ticket, and no other while the process runs. A backend connection belongs to one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct TicketId(u64);

/// One user's ticket for one service.
pub(crate) struct Ticket {
    pub(crate) id: TicketId,
    /// Its service, with the realm.
    pub(crate) service: String,
    credential: GssCredential,
    /// How long it may be used, and the memory that it takes.
    usable_for: Duration,
    bytes: usize,
    tokens: Arc<BlockingPool>,
}

impl Delegator {
    /// Makes a delegator whose fetches run on `runtime`.
    pub(crate) fn new(settings: &KerberosSettings, runtime: &Handle) -> Arc<Self> {
        Arc::new(Self {
            settings: settings.clone(),
            health: ServiceHealth::new("kdc", settings.realm().into()),
            tickets: Cache::with_weighter(USUAL_TICKETS, MAX_BYTES, TicketBytes),
            refusals: moka::sync::Cache::builder().max_capacity(MAX_REFUSALS).time_to_live(REFUSAL_TIME).build(),
            fetches: SharedJobs::new(FETCHES, runtime.clone()),
            tokens: Arc::new(BlockingPool::new(TOKENS)),
            own: Mutex::default(),
        })
    }

    /// Tries the keytab and the KDC at the start, after a failure, and when the gateway's own ticket is due.
    /// So an alert comes and goes without traffic. It also drops the tickets that have expired.
    pub(crate) fn watched(self: Arc<Self>, runtime: &Handle) -> Arc<Self> {
        runtime.spawn(Self::watch(Arc::downgrade(&self)));
        self
    }

    async fn watch(delegator: Weak<Self>) {
        while let Some(delegator) = delegator.upgrade() {
            let now = Instant::now();
            delegator.tickets.retain(|_, cached| now < cached.expires);
            let state = delegator.health.state();
            let is_due = delegator.own.try_lock().is_ok_and(|own| own.is_due());
            if is_due || state.error.is_some() || state.last_success.is_none() {
                let _ = spawn_blocking(move || delegator.health.report(&delegator.check())).await;
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    /// Returns the user's ticket for a service, such as `HTTP/host`. One that is not cached is fetched in the flow's turn.
    pub(crate) async fn ticket(
        self: &Arc<Self>,
        account: &Arc<DirectoryAccount>,
        spn: &str,
        flow: Flow,
    ) -> Result<Arc<Ticket>, DelegationError> {
        let key = TicketKey { sid: account.sid.as_str().into(), spn: spn.into() };
        match self.cached(&key) {
            Some(outcome) => outcome,
            // Boxed, so that other requests do not carry its room.
            None => Box::pin(self.wait_for_fetch(key, account.clone(), flow)).await,
        }
    }

    /// The memory of all cached tickets.
    pub(crate) fn cache_bytes(&self) -> u64 {
        self.tickets.weight()
    }

    fn cached(&self, key: &TicketKey) -> Option<Result<Arc<Ticket>, DelegationError>> {
        let fresh = self.tickets.get(key).filter(|cached| Instant::now() < cached.expires);
        fresh.map(|cached| Ok(cached.ticket)).or_else(|| self.refusals.get(key).map(Err))
    }

    async fn wait_for_fetch(
        self: &Arc<Self>,
        key: TicketKey,
        account: Arc<DirectoryAccount>,
        flow: Flow,
    ) -> Result<Arc<Ticket>, DelegationError> {
        let delegator = self.clone();
        let fetched_key = key.clone();
        let fetch = async move {
            let fetched = spawn_blocking(move || delegator.fetch_and_keep(fetched_key, &account)).await;
            fetched.unwrap_or_else(|error| Err(DelegationError::Library(error.to_string())))
        };
        match timeout(DEADLINE, self.fetches.run(&key, flow, fetch)).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(DelegationError::TooManyWaiting),
            Err(_) => {
                let silence = Err(DelegationError::KdcSilent);
                self.health.report(&silence);
                silence
            }
        }
    }

    fn fetch_and_keep(&self, key: TicketKey, account: &DirectoryAccount) -> Result<Arc<Ticket>, DelegationError> {
        // Another fetch may have ended since the caller looked.
        if let Some(outcome) = self.cached(&key) {
            return outcome;
        }
        let outcome = self.fetch(account, &key.spn, |_| {});
        let outage = outcome.as_ref().err().filter(|error| error.is_outage());
        self.health.report(&outage.map_or(Ok(()), Err));
        match &outcome {
            Ok(ticket) => self
                .tickets
                .insert(key, CachedTicket { ticket: ticket.clone(), expires: Instant::now() + ticket.usable_for }),
            Err(refusal) if outage.is_none() => self.refusals.insert(key, refusal.clone()),
            Err(_) => {}
        }
        outcome
    }

    /// Asks the KDC, and tells `passed` of each step that succeeds. It blocks.
    pub(crate) fn fetch(
        &self,
        account: &DirectoryAccount,
        spn: &str,
        mut passed: impl FnMut(DelegationStep),
    ) -> Result<Arc<Ticket>, DelegationError> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let parties = Parties { user: &account.logon_name, is_sensitive: account.is_sensitive, spn };
        let at = |step| {
            let parties = &parties;
            move |failure: GssFailure| DelegationError::of(step, failure, parties)
        };
        let own = self.sign_in(&parties)?;
        passed(DelegationStep::OwnSignIn);
        let credential = own.impersonate(&user_principal(account)).map_err(at(DelegationStep::Impersonation))?;
        passed(DelegationStep::Impersonation);
        let service = if spn.contains('@') { spn.into() } else { format!("{spn}@{}", self.settings.realm()) };
        let (_, token) = credential.start(&service, None).map_err(at(DelegationStep::Proxy))?;
        passed(DelegationStep::Proxy);
        Ok(Arc::new(Ticket {
            id: TicketId(LAST_ID.fetch_add(1, Ordering::Relaxed)),
            service,
            usable_for: credential.lifetime().map_or(TICKET_TIME, |lifetime| TICKET_TIME.min(lifetime / 2)),
            credential,
            bytes: ENTRY_OVERHEAD + token.len() * TICKET_COPIES,
            tokens: self.tokens.clone(),
        }))
    }

    /// Asks for a service that does not exist, since the gateway's sign-in alone may be answered from the cache.
    fn check(&self) -> Result<(), DelegationError> {
        let spn = &format!("realmgate/health-check@{}", self.settings.realm());
        let parties = Parties { user: &self.settings.principal, is_sensitive: false, spn };
        let failure = self.sign_in(&parties)?.start(spn, None).err();
        let error = failure.map(|failure| DelegationError::of(DelegationStep::Proxy, failure, &parties));
        error.filter(DelegationError::is_outage).map_or(Ok(()), Err)
    }

    fn sign_in(&self, parties: &Parties<'_>) -> Result<GssCredential, DelegationError> {
        let waiting_since = Instant::now();
        lock(&self.own).credential(&self.settings.principal, parties, waiting_since)
    }
}

impl KerberosSettings {
    fn realm(&self) -> &str {
        self.principal.rsplit_once('@').map_or("", |(_, realm)| realm)
    }
}

impl Ticket {
    /// Makes the token for one request. That needs no KDC, unless the clock has jumped past the ticket's expiry.
    pub(crate) async fn start_login(
        &self,
        channel_binding: Option<Box<[u8]>>,
    ) -> Result<PendingLogin, DelegationError> {
        let credential = self.credential.clone();
        let service = self.service.clone();
        let started =
            self.tokens.run(Flow::of(self.id.0), move || credential.start(&service, channel_binding.as_deref()));
        let started = timeout(DEADLINE, started).await.map_err(|_| DelegationError::KdcSilent)?;
        let started = started.map_err(|_| DelegationError::TooManyWaiting)?;
        let (context, token) = started.map_err(|failure| DelegationError::Library(failure.message))?;
        PendingLogin::new(context, &token)
    }
}

/// An account's `sAMAccountName` in its domain's realm, with nothing in the name that parts it.
fn user_principal(account: &DirectoryAccount) -> String {
    let (name, domain) = account.implicit_upn.rsplit_once('@').unwrap_or_default();
    let escaped = name.replace('\\', "\\\\").replace('/', "\\/").replace('@', "\\@").replace('\0', "\\0");
    format!("{escaped}@{}", domain.to_ascii_uppercase())
}
