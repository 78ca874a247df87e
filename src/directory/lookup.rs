//! The gateway's view of the directory: answers from a bounded cache, and fair, shared searches for the rest.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::runtime::Handle;

use super::domain::Domain;
use super::error::DirectoryUnavailable;
use super::ldap_client::{LdapClient, LdapServers};
use super::person_search::PersonSearch;
use crate::capacity::fair_queue::Flow;
use crate::capacity::shared_jobs::SharedJobs;
use crate::telemetry::service_health::ServiceHealth;
use crate::validator::identity::account::{AccountName, FetchedAccounts, KnownAccounts, LookupAnswer};
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::User;

/// The names that are searched for at once.
const SEARCHES: usize = 8;
/// How long a request waits for all of its user's names, with its time in the queue.
const DEADLINE: Duration = Duration::from_secs(10);
/// The memory for accounts, which holds about 35,000.
const MAX_FOUND_BYTES: u64 = 32 << 20;
/// Names that lead to nobody have memory of their own, so that no flood of them pushes out an account.
const MAX_MISSING_BYTES: u64 = 4 << 20;
/// What an entry of a cache takes beside its texts, and what each text takes beside its bytes.
const ENTRY_OVERHEAD: usize = 500;
const TEXT_OVERHEAD: usize = 32;
/// How often the domain's groups are read again. That also shows whether the directory is well.
const DOMAIN_INTERVAL: Duration = Duration::from_secs(60);
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// The `[directory]` table, with the groups that the rest of the file names.
#[derive(Clone, PartialEq)]
pub(crate) struct LookupSettings {
    pub(crate) servers: LdapServers,
    /// The subtree that holds the users.
    pub(crate) base: String,
    /// How long an answer holds.
    pub(crate) cache: Duration,
    /// Folded strictly, and sorted.
    pub(crate) groups: Vec<Box<str>>,
}

/// Looks accounts up. A change of its settings makes a new one, so no answer outlives the groups that it was for.
pub(crate) struct AccountLookup {
    pub(crate) settings: LookupSettings,
    client: Arc<LdapClient>,
    found: AnswerCache,
    missing: AnswerCache,
    searches: SharedJobs<AccountName, LookupAnswer>,
    domain: ArcSwapOption<Domain>,
}

/// Every request of a site with `lookup` reads one. Unlike moka's, a hit here leaves no bookkeeping for a shared lock.
type AnswerCache = Cache<AccountName, CachedAnswer, AnswerBytes>;

#[derive(Clone)]
struct CachedAnswer {
    answer: LookupAnswer,
    expires: Instant,
}

impl AccountLookup {
    /// Makes a lookup whose searches run on `runtime`. It keeps the `previous` one's client, if the servers are the same.
    pub(crate) fn new(settings: &LookupSettings, previous: Option<&Self>, runtime: &Handle) -> Arc<Self> {
        // The client also holds the pause after a refused bind, which a reload must not end.
        let kept = previous.map(|previous| previous.client.clone()).filter(|client| client.servers == settings.servers);
        Arc::new(Self {
            settings: settings.clone(),
            client: kept.unwrap_or_else(|| Arc::new(LdapClient::new("directory", settings.servers.clone()))),
            found: new_cache(MAX_FOUND_BYTES),
            missing: new_cache(MAX_MISSING_BYTES),
            searches: SharedJobs::new(SEARCHES, runtime.clone()),
            domain: ArcSwapOption::empty(),
        })
    }

    /// Reads the domain's groups now and from time to time, for as long as the lookup is in use.
    pub(crate) fn watched(self: Arc<Self>, runtime: &Handle) -> Arc<Self> {
        runtime.spawn(Self::watch(Arc::downgrade(&self)));
        self
    }

    async fn watch(lookup: Weak<Self>) {
        while let Some(lookup) = lookup.upgrade() {
            let outcome = lookup.fetch_domain().await;
            lookup.client.health.report(&outcome);
            let pause = if outcome.is_ok() {
                lookup.settings.cache.clamp(RETRY_INTERVAL, DOMAIN_INTERVAL)
            } else {
                RETRY_INTERVAL
            };
            drop(lookup);
            tokio::time::sleep(pause).await;
        }
    }

    /// Returns an answer for each of the user's names. Those that are not cached are searched for in the flow's turn.
    pub(crate) async fn fetch(self: &Arc<Self>, user: &User, flow: Flow) -> FetchedAccounts {
        let deadline = tokio::time::Instant::now() + DEADLINE;
        let names: Vec<_> = AccountName::all_of(user).filter_map(|(_, name)| name).collect();
        let mut fetched = FetchedAccounts::default();
        for name in names {
            let answer = match self.answer(&name) {
                Some(answer) => answer,
                None => {
                    let search = self.searches.run(&name, flow, self.clone().search(name.clone()));
                    match tokio::time::timeout_at(deadline, search).await {
                        Ok(Ok(answer)) => answer,
                        Ok(Err(_)) => LookupAnswer::Unavailable("this app has too many names waiting for it".into()),
                        Err(_) => LookupAnswer::Unavailable("it did not answer in time".into()),
                    }
                }
            };
            fetched.0.push((name, answer));
        }
        fetched
    }

    pub(crate) fn health(&self) -> &ServiceHealth {
        &self.client.health
    }

    /// The configured groups that the directory lacked when it was last asked.
    pub(crate) fn missing_groups(&self) -> Vec<String> {
        self.domain.load().as_ref().map(|domain| domain.missing_groups.clone()).unwrap_or_default()
    }

    /// The memory of all cached answers.
    pub(crate) fn cache_bytes(&self) -> u64 {
        self.found.weight() + self.missing.weight()
    }

    async fn search(self: Arc<Self>, name: AccountName) -> LookupAnswer {
        // Another search may have ended since the caller looked.
        if let Some(answer) = self.answer(&name) {
            return answer;
        }
        let expires = Instant::now() + self.settings.cache;
        let outcome = self.find(&name).await;
        self.client.health.report(&outcome);
        let answer = match outcome {
            Ok(answer) => answer,
            Err(error) => return LookupAnswer::Unavailable(error.to_string().into()),
        };
        let cache = if matches!(answer, LookupAnswer::Found(_)) { &self.found } else { &self.missing };
        cache.insert(name, CachedAnswer { answer: answer.clone(), expires });
        answer
    }

    async fn find(&self, name: &AccountName) -> Result<LookupAnswer, DirectoryUnavailable> {
        let domain = match self.domain.load_full() {
            Some(domain) => domain,
            None => self.fetch_domain().await?,
        };
        PersonSearch { client: &self.client, base: &self.settings.base, domain: &domain }.find(name).await
    }

    async fn fetch_domain(&self) -> Result<Arc<Domain>, DirectoryUnavailable> {
        let domain = Arc::new(Domain::fetch(&self.client, &self.settings.base, &self.settings.groups).await?);
        let known = self.domain.swap(Some(domain.clone()));
        if known.as_ref().is_some_and(|known| known.groups != domain.groups) {
            self.found.clear();
        }
        for group in domain
            .missing_groups
            .iter()
            .filter(|group| known.as_ref().is_none_or(|known| !known.missing_groups.contains(group)))
        {
            tracing::warn!("the directory has no security group {group}");
        }
        Ok(domain)
    }
}

impl KnownAccounts for AccountLookup {
    fn answer(&self, name: &AccountName) -> Option<LookupAnswer> {
        let now = Instant::now();
        let fresh = |cache: &AnswerCache| cache.get(name).filter(|cached| now < cached.expires);
        fresh(&self.found).or_else(|| fresh(&self.missing)).map(|cached| cached.answer)
    }
}

fn new_cache(max_bytes: u64) -> AnswerCache {
    Cache::with_weighter(max_bytes as usize / ENTRY_OVERHEAD, max_bytes, AnswerBytes)
}

/// Weighs a cached answer by the memory that it takes.
#[derive(Clone)]
struct AnswerBytes;

impl Weighter<AccountName, CachedAnswer> for AnswerBytes {
    fn weight(&self, name: &AccountName, cached: &CachedAnswer) -> u64 {
        let mut bytes = ENTRY_OVERHEAD + name.text.len();
        if let LookupAnswer::Found(account) | LookupAnswer::Inactive(account, _) = &cached.answer {
            let groups = if let Groups::Listed(groups) = &account.groups { groups.as_slice() } else { &[] };
            let texts = account.all_names().chain(account.mail.as_deref()).chain(groups.iter().map(String::as_str));
            bytes += texts.map(|text| text.len() + TEXT_OVERHEAD).sum::<usize>();
        }
        bytes as u64
    }
}
