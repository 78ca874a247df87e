//! What is left of each app's `rate`, `concurrency` and `max_users`. A reload is no refill.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashMap;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::settings::{AppLimitSettings, AppLimits};
use super::user_limit::UserLimit;
use crate::capacity::counter::{Counter, CounterPermit};
use crate::capacity::fair_queue::Flow;
use crate::store::shared::SharedStore;
use crate::store::shared_rate::SharedRate;
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::canonical_app_id;
use crate::validator::rejection::Rejection;
use crate::validator::token::verify::VerifiedIdentity;

/// The memory for apps that have no `[[app]]`, with the users that they named. Only a verified token adds one.
const MAX_UNLISTED_BYTES: u64 = 48 << 20;
const ENTRY_OVERHEAD: usize = 500;
/// The most apps that alerts name.
const MAX_ALERTS: usize = 20;

/// One app's limits, with what it has used of them.
pub(super) struct AppBudget {
    limits: AppLimits,
    in_flight: Counter,
    rate: Option<Arc<SharedRate>>,
    users: Arc<UserLimit>,
    /// The memory of `users` when the cache of unlisted apps last weighed it.
    weighed: AtomicUsize,
}

impl AppBudget {
    /// A budget with these limits, less what was used of the app's `previous` one.
    fn new(app: &str, limits: AppLimits, store: &Arc<SharedStore>, previous: Option<&Self>) -> Arc<Self> {
        let rate = limits.rate.map(|rate| match previous.and_then(|previous| previous.rate.as_ref()) {
            Some(budget) if budget.rate() == rate => budget.clone(),
            other => Arc::new(SharedRate::new(format!("rate:{app}"), rate, store.clone(), other.map(AsRef::as_ref))),
        });
        let in_flight = previous.map(|previous| previous.in_flight.clone()).unwrap_or_default();
        let users =
            previous.map_or_else(|| Arc::new(UserLimit::new(app, store.clone())), |previous| previous.users.clone());
        Arc::new(Self { limits, in_flight, rate, users, weighed: AtomicUsize::default() })
    }

    /// Counts the caller's user against `max_users`.
    pub(super) async fn admit_user(&self, caller: &VerifiedIdentity) -> Result<(), Rejection> {
        match self.limits.max_users.filter(|_| caller.user().is_some()) {
            Some(limit) => self.users.admit(caller, limit).await,
            None => Ok(()),
        }
    }

    /// Whether it has grown since it was last weighed.
    fn has_grown(&self) -> bool {
        self.limits.max_users.is_some() && {
            let memory = self.users.memory();
            self.weighed.fetch_max(memory, Ordering::Relaxed) < memory
        }
    }

    /// Counts a request as in flight and charges it to the rate. One that is refused for the first costs no rate.
    pub(super) async fn begin_request(&self) -> Result<Option<CounterPermit>, Rejection> {
        let take = |limit| self.in_flight.take(limit).ok_or(Rejection::TooManyInFlight { limit });
        let permit = self.limits.concurrency.map(take).transpose()?;
        self.spend_rate().await?;
        Ok(permit)
    }

    /// Charges a request to the rate alone.
    pub(super) async fn spend_rate(&self) -> Result<(), Rejection> {
        let Some(rate) = &self.rate else { return Ok(()) };
        rate.spend().await.map_err(|exceeded| Rejection::RateLimited { retry_after: exceeded.retry_after })
    }
}

/// The budgets of all apps.
pub(super) struct AppBudgets {
    /// Those of `[[app]]`, which no crowd of other apps can push out.
    listed: HashMap<Box<str>, Arc<AppBudget>>,
    unlisted: Cache<Box<str>, Arc<AppBudget>>,
    defaults: AppLimits,
    store: Arc<SharedStore>,
}

impl AppBudgets {
    pub(super) fn new(settings: &AppLimitSettings, store: &Arc<SharedStore>, previous: Option<&Self>) -> Self {
        let unlisted = previous.map_or_else(new_cache, |previous| previous.unlisted.clone());
        for (app, budget) in previous.iter().flat_map(|previous| &previous.listed) {
            if !settings.listed.contains_key(app) {
                unlisted.insert(app.clone(), budget.clone());
            }
        }
        let listed = settings.listed.iter().map(|(app, limits)| {
            let used = previous.and_then(|previous| previous.listed.get(app).cloned()).or_else(|| unlisted.get(app));
            (app.clone(), AppBudget::new(app, *limits, store, used.as_deref()))
        });
        Self { listed: listed.collect(), unlisted, defaults: settings.defaults, store: store.clone() }
    }

    /// The budget of an app that has any limit.
    pub(super) fn of(&self, app: &str) -> Option<Arc<AppBudget>> {
        if let Some(budget) = self.listed.get(app) {
            return Some(budget.clone());
        }
        if self.defaults == AppLimits::default() {
            return None;
        }
        let app = one_spelling(app);
        let used = self.unlisted.get(&*app);
        if let Some(budget) = used.as_ref().filter(|budget| budget.limits == self.defaults) {
            if budget.has_grown() {
                self.unlisted.insert(app.into(), budget.clone());
            }
            return Some(budget.clone());
        }
        let new = || AppBudget::new(&app, self.defaults, &self.store, used.as_deref());
        let is_outdated = |budget: &Arc<AppBudget>| budget.limits != self.defaults;
        Some(self.unlisted.entry((*app).into()).or_insert_with_if(new, is_outdated).into_value())
    }

    /// Some of the apps that have lately named more users than their `max_users`.
    pub(super) fn over_max_users(&self) -> Vec<String> {
        let is_over = |budget: &AppBudget| budget.limits.max_users.is_some() && budget.users.is_alerting();
        let listed = self.listed.iter().filter(|(_, budget)| is_over(budget)).map(|(app, _)| app.to_string());
        let unlisted =
            self.unlisted.iter().filter(|(app, budget)| is_over(budget) && !self.listed.contains_key(&***app));
        let mut apps: Vec<_> = listed.chain(unlisted.map(|(app, _)| app.to_string())).take(MAX_ALERTS).collect();
        apps.sort();
        apps
    }
}

/// An app's id in the one spelling that has its budget and its turns. A backend reads a GUID in several.
pub(super) fn one_spelling(app: &str) -> Cow<'_, str> {
    canonical_app_id(app).filter(|canonical| is_guid(canonical)).map_or(app.into(), Into::into)
}

/// Apps take turns at signatures, searches and tickets, so that one app's crowd of new users holds up no other.
pub(super) fn flow_of(caller: &VerifiedIdentity) -> Flow {
    Flow::of(one_spelling(caller.actor().app()))
}

fn new_cache() -> Cache<Box<str>, Arc<AppBudget>> {
    let builder =
        Cache::<Box<str>, _>::builder().max_capacity(MAX_UNLISTED_BYTES).eviction_policy(EvictionPolicy::lru());
    let weight = |app: &str, budget: &AppBudget| app.len() + ENTRY_OVERHEAD + budget.users.memory();
    builder.weigher(move |app, budget: &Arc<AppBudget>| u32::try_from(weight(app, budget)).unwrap_or(u32::MAX)).build()
}

#[cfg(test)]
mod tests {
    use super::*;

    const GUID: &str = "c3ab8885-458f-4864-8804-1608145e2ac4";

    fn at_once(limit: usize) -> AppLimits {
        AppLimits { concurrency: Some(limit), ..AppLimits::default() }
    }

    #[tokio::test]
    async fn spellings_of_a_guid_share_a_budget_and_other_ids_do_not() {
        let budgets = AppBudgets::new(
            &AppLimitSettings { listed: HashMap::default(), defaults: at_once(1) },
            &Arc::default(),
            None,
        );
        let apps = [GUID, &GUID.replace('-', ""), "spiffe://a/b", "spiffe://a/c"];
        let mut requests = Vec::new();
        for app in apps {
            requests.push(budgets.of(app).unwrap().begin_request().await);
        }
        assert_eq!(requests.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, true, true]);
    }

    #[tokio::test]
    async fn a_request_in_flight_counts_while_its_app_is_listed_and_unlisted() {
        let unlisted = AppLimitSettings { listed: HashMap::default(), defaults: at_once(1) };
        let listed =
            AppLimitSettings { listed: [(GUID.into(), at_once(1))].into_iter().collect(), ..Default::default() };
        let mut budgets = AppBudgets::new(&unlisted, &Arc::default(), None);
        let _in_flight = budgets.of(GUID).unwrap().begin_request().await.unwrap();
        for settings in [&listed, &listed, &unlisted] {
            budgets = AppBudgets::new(settings, &Arc::default(), Some(&budgets));
            assert!(budgets.of(GUID).unwrap().begin_request().await.is_err());
        }
    }
}
