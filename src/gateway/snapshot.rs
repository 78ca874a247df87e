//! The gateway as one decision sees it, so that an old key's success cannot reach a new cache.

use std::sync::Arc;

use super::app_budgets::{AppBudgets, flow_of};
use super::settings::GatewaySettings;
use super::signature_cache::MemorySignatureCache;
use super::site::Site;
use crate::directory::lookup::AccountLookup;
use crate::keys::remote_source::RemoteKeySource;
use crate::telemetry::metrics::Metrics;
use crate::upstream::kerberos::tickets::Delegator;
use crate::validator::check_log::NoCheckLog;
use crate::validator::decision::{AnonymousAccess, BatchBody, Decision, Gate, OutsideFacts, Verdict};
use crate::validator::identity::account::{FetchedAccounts, KnownAccounts};
use crate::validator::policy::block::BlockLists;
use crate::validator::policy::rules::SiteId;
use crate::validator::rejection::Rejection;
use crate::validator::request::headers::HeaderSource;
use crate::validator::request::raw::RawRequest;
use crate::validator::token::issuer_conflict::IssConflict;
use crate::validator::token::verify::VerifiedIdentity;

/// The decision with its cache of signatures. A reload or a new published key replaces both.
pub(crate) struct GatewaySnapshot {
    pub(crate) gate: Gate,
    pub(crate) cache: MemorySignatureCache,
    pub(crate) resources: Arc<Resources>,
}

/// What one load of the configuration has running. It stays when only published keys change.
pub(crate) struct Resources {
    pub(crate) settings: GatewaySettings,
    /// In the order of their ids.
    pub(crate) sites: Vec<Arc<Site>>,
    pub(super) app_budgets: AppBudgets,
    /// In the order of the issuers.
    pub(crate) key_sources: Vec<Option<Arc<RemoteKeySource>>>,
    /// Each is present if a site uses it.
    pub(crate) lookup: Option<Arc<AccountLookup>>,
    pub(crate) delegator: Option<Arc<Delegator>>,
}

impl GatewaySnapshot {
    /// With the keys that have been fetched so far, and those of the `previous` signatures that still hold.
    pub(super) fn new(
        resources: Arc<Resources>,
        previous: Option<&Self>,
        added_blocks: Arc<BlockLists>,
        metrics: &Metrics,
    ) -> Self {
        let fetched = |index: usize| resources.key_sources.get(index)?.as_ref()?.status().published;
        let cache = MemorySignatureCache::new(metrics);
        let gate = match previous {
            Some(previous) => {
                let gate = resources.settings.gate_after(&previous.gate, fetched);
                cache.inherit(&previous.cache, gate.trust());
                gate
            }
            None => resources.settings.gate(fetched),
        };
        Self { gate: gate.with_added_blocks(added_blocks), cache, resources }
    }

    /// Decides, and then asks for new keys if the token named an unknown one, which a pure decision cannot.
    /// Without `accounts` that were fetched for this request, it goes by the cached ones.
    pub(super) fn authorize(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        batch: BatchBody<'_>,
        accounts: Option<&FetchedAccounts>,
        now: i64,
    ) -> Decision {
        let mut request = RawRequest { ..*request };
        if request.peer_info.tls {
            request.client_ca.required_for_host = self.resources.settings.tls.client_ca_for(request.host);
        }
        let accounts: &dyn KnownAccounts = match (accounts, &self.resources.lookup) {
            (Some(fetched), _) => fetched,
            (None, Some(lookup)) => &**lookup,
            (None, None) => &FetchedAccounts::default(),
        };
        let decision =
            self.gate.decide_with(&request, OutsideFacts { batch, accounts }, now, &self.cache, &mut NoCheckLog);
        if let Some(Some(source)) = stale_issuer(&decision).and_then(|index| self.resources.key_sources.get(index)) {
            source.wake();
        }
        decision
    }

    /// Asks the directory for a verified caller's user, in its app's turn.
    pub(crate) async fn fetch_accounts(&self, caller: &VerifiedIdentity) -> FetchedAccounts {
        match self.resources.lookup.as_ref().zip(caller.user()) {
            Some((lookup, user)) => lookup.fetch(user, flow_of(caller)).await,
            None => FetchedAccounts::default(),
        }
    }

    /// The issuers that another one with the same `iss` locks out.
    pub(crate) fn iss_conflicts(&self) -> Vec<IssConflict> {
        IssConflict::find_all(self.gate.trust(), &self.gate.rules().hosts)
    }

    /// The apps that have lately named more users than their `max_users`.
    pub(crate) fn apps_over_max_users(&self) -> Vec<String> {
        self.resources.app_budgets.over_max_users()
    }

    pub(super) fn site(&self, id: SiteId) -> Option<&Arc<Site>> {
        self.resources.sites.get(id.index())
    }
}

/// The index of the issuer that may have published a key which we have not fetched yet.
fn stale_issuer(decision: &Decision) -> Option<usize> {
    let rejection = match &decision.verdict {
        Verdict::Reject(rejection) => rejection,
        Verdict::Pass(pass) => match pass.kind() {
            AnonymousAccess::Trial(observed) => observed.as_ref()?,
            _ => return None,
        },
        Verdict::Permit(_) => return None,
    };
    match rejection {
        Rejection::Token(error) => error.stale_issuer(),
        _ => None,
    }
}
