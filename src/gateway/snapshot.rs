//! The gate with its cache, limits and backends. A request holds one snapshot from start to end,
//! so it cannot put an old key's success into a new cache.

use std::sync::Arc;

use super::signature_cache::MemorySignatureCache;
use crate::app::config::{Config, IssuerSettings};
use crate::keys::remote_source::{KeySet, RemoteKeySource};
use crate::store::rate_limit::RateLimiter;
use crate::telemetry::metrics::SiteMetrics;
use crate::upstream::backend::RoundRobin;
use crate::validator::check_log::NoCheckLog;
use crate::validator::decision::{AnonymousAccess, BackendKey, Decision, Gate, Verdict};
use crate::validator::policy::rules::{SiteId, SiteRules};
use crate::validator::rejection::Rejection;
use crate::validator::request::parsed::RawRequest;
use crate::validator::token::issuer_conflict::IssConflict;
use crate::validator::token::trust::{Issuer, TrustStore};

pub(crate) struct GatewaySnapshot {
    pub(crate) gate: Gate,
    pub(crate) cache: MemorySignatureCache,
    pub(crate) parts: Arc<Resources>,
}

/// What stays when only published keys change.
pub(crate) struct Resources {
    pub(crate) setup: Config,
    pub(crate) budgets: Vec<Arc<RateLimiter>>,
    /// In the order of the issuers.
    pub(crate) sources: Vec<Option<Arc<RemoteKeySource>>>,
    /// In the order of the sites.
    pub(crate) rotations: Vec<RoundRobin>,
    pub(crate) meters: Vec<SiteMetrics>,
    pub(crate) no_site: SiteMetrics,
}

/// The gate of a configuration, with whatever keys each issuer has published.
pub(crate) fn gate(setup: &Config, mut published: impl FnMut(usize, &IssuerSettings) -> Option<Arc<KeySet>>) -> Gate {
    let issuers = setup.issuers.iter().enumerate().map(|(number, issuer)| {
        let published = published(number, issuer);
        let configured_iss = issuer.rules.open_id.as_ref().and_then(|open_id| open_id.iss.clone());
        Issuer {
            rules: issuer.rules.clone(),
            keys: issuer.keys.iter().chain(published.iter().flat_map(|published| &published.keys)).cloned().collect(),
            unfetched: issuer.source.is_some() && published.is_none(),
            iss: configured_iss.or_else(|| published?.iss.clone()),
        }
    });
    Gate::new(setup.rules.clone(), TrustStore::new(issuers.collect()))
}

impl GatewaySnapshot {
    /// Decides, and then does the two things that a pure decision cannot.
    pub(crate) fn judge(&self, request: &RawRequest<'_>, now: i64) -> Decision {
        let mut decision = self.gate.decide(request, now, &self.cache, &mut NoCheckLog);
        if let Some(budget) = decision.context.budget.and_then(|number| self.parts.budgets.get(number))
            && let Err(retry_after) = budget.spend()
        {
            decision.over_budget(retry_after);
        }
        if let Some(Some(source)) = stale_issuer(&decision).and_then(|number| self.parts.sources.get(number)) {
            source.wake();
        }
        decision
    }

    /// The issuers that another one with the same `iss` locks out.
    pub(crate) fn iss_conflicts(&self) -> Vec<IssConflict> {
        IssConflict::find_all(self.gate.trust(), &self.gate.rules().hosts)
    }

    pub(crate) fn setup(&self) -> &Config {
        &self.parts.setup
    }

    pub(crate) fn site(&self, number: Option<SiteId>) -> Option<&SiteRules> {
        self.gate.rules().site(number?)
    }

    pub(crate) fn meter(&self, site: Option<SiteId>) -> &SiteMetrics {
        site.and_then(|number| self.parts.meters.get(number.index())).unwrap_or(&self.parts.no_site)
    }

    pub(crate) fn backends(&self, key: BackendKey) -> Option<&RoundRobin> {
        self.parts.rotations.get(key.site().index())
    }
}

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
        Rejection::Token(fault) => fault.stale_issuer(),
        _ => None,
    }
}
