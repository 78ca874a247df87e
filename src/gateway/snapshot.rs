//! The gate with its cache, limits and backends. A request holds one snapshot from start to end,
//! so it cannot put an old key's success into a new cache.

use std::sync::Arc;

use super::signature_cache::Signatures;
use crate::app::config::{IssuerSetup, Setup};
use crate::keys::remote_source::{Published, Source};
use crate::store::rate_limit::Budget;
use crate::telemetry::metrics::SiteMeter;
use crate::upstream::backend::Rotation;
use crate::validator::check_log::NoTrace;
use crate::validator::decision::{BackendKey, Decision, Gate, PassKind, Verdict};
use crate::validator::policy::rules::Site;
use crate::validator::rejection::Rejection;
use crate::validator::request::parsed::Request;
use crate::validator::token::issuer_conflict::IssConflict;
use crate::validator::token::trust::{Issuer, TrustStore};

pub struct Snapshot {
    pub gate: Gate,
    pub cache: Signatures,
    pub parts: Arc<Parts>,
}

/// What stays when only published keys change.
pub struct Parts {
    pub setup: Setup,
    pub budgets: Vec<Arc<Budget>>,
    /// In the order of the issuers.
    pub sources: Vec<Option<Arc<Source>>>,
    /// In the order of the sites.
    pub rotations: Vec<Rotation>,
    pub meters: Vec<SiteMeter>,
    pub no_site: SiteMeter,
}

/// The gate of a configuration, with whatever keys each issuer has published.
pub fn gate(setup: &Setup, mut published: impl FnMut(usize, &IssuerSetup) -> Option<Arc<Published>>) -> Gate {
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

impl Snapshot {
    /// Decides, and then does the two things that a pure decision cannot.
    pub fn judge(&self, request: &Request<'_>, now: i64) -> Decision {
        let mut decision = self.gate.decide(request, now, &self.cache, &mut NoTrace);
        if let Some(budget) = decision.seen.budget.and_then(|number| self.parts.budgets.get(number))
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
    pub fn iss_conflicts(&self) -> Vec<IssConflict> {
        IssConflict::find_all(self.gate.trust(), &self.gate.rules().hosts)
    }

    pub fn setup(&self) -> &Setup {
        &self.parts.setup
    }

    pub fn site(&self, number: Option<usize>) -> Option<&Site> {
        self.gate.rules().sites.get(number?)
    }

    pub fn meter(&self, site: Option<usize>) -> &SiteMeter {
        site.and_then(|number| self.parts.meters.get(number)).unwrap_or(&self.parts.no_site)
    }

    pub fn backends(&self, key: BackendKey) -> Option<&Rotation> {
        self.parts.rotations.get(key.site())
    }
}

fn stale_issuer(decision: &Decision) -> Option<usize> {
    let rejection = match &decision.verdict {
        Verdict::Reject(rejection) => rejection,
        Verdict::Pass(pass) => match pass.kind() {
            PassKind::Trial(observed) => observed.as_ref()?,
            _ => return None,
        },
        Verdict::Permit(_) => return None,
    };
    match rejection {
        Rejection::Token(fault) => fault.stale_issuer(),
        _ => None,
    }
}
