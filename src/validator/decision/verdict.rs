//! What a decision yields. The proofs' fields are open to `decide` and to nothing else.

use std::sync::Arc;

use crate::validator::policy::checks::Onward;
use crate::validator::policy::cors::{self, Grant};
use crate::validator::rejection::Rejection;
use crate::validator::request::client::Origin;
use crate::validator::request::credential::Binding;
use crate::validator::token::actor::SignedActor;
use crate::validator::token::unverified_claims::Claimed;
use crate::validator::token::verify::VerifiedIdentity;

pub struct Decision {
    pub verdict: Verdict,
    pub seen: Seen,
}

pub enum Verdict {
    Permit(Permit),
    Pass(Pass),
    Reject(Rejection),
}

/// What the gate learned on its way, for replies and records. It grants nothing.
pub struct Seen {
    pub origin: Origin,
    pub site: Option<usize>,
    /// Present once the signature held.
    pub signed: Option<Arc<SignedActor>>,
    /// A valid identity that got no permit.
    pub identity: Option<VerifiedIdentity>,
    pub claimed: Option<Box<Claimed>>,
    /// Present where the reply may need it.
    pub challenge: Option<String>,
    /// The rate limit that this request must be charged to.
    pub budget: Option<usize>,
    /// Present on a site with `[site.cors]`, whose every reply must carry it.
    pub cors: Option<Grant>,
}

/// The key to a site's backends.
#[derive(Clone, Copy)]
pub struct BackendKey(pub(super) usize);

impl BackendKey {
    pub fn site(self) -> usize {
        self.0
    }
}

/// This request may go to this backend as this caller.
pub struct Permit {
    pub(super) backend: BackendKey,
    pub(super) identity: VerifiedIdentity,
    pub(super) onward: Onward,
}

impl Permit {
    pub fn identity(&self) -> &VerifiedIdentity {
        &self.identity
    }

    pub fn onward(&self) -> Onward {
        self.onward
    }
}

/// This request needs no identity.
pub struct Pass {
    pub(super) backend: BackendKey,
    pub(super) kind: PassKind,
    pub(super) binding: Binding,
}

pub enum PassKind {
    Public,
    /// To the backend's own login.
    Login,
    Unchecked,
    /// A trial run, with what enforcing would have refused.
    Trial(Option<Rejection>),
    /// A listed origin's CORS preflight. It reaches no backend: the gateway answers it with these headers.
    Preflight(Vec<cors::Header>),
}

impl Pass {
    pub fn kind(&self) -> &PassKind {
        &self.kind
    }
}

impl Decision {
    /// Where the request may go, and on which kind of connection.
    pub fn backend(&self) -> Option<(BackendKey, Binding)> {
        match &self.verdict {
            Verdict::Permit(permit) => Some((permit.backend, Binding::Shared)),
            Verdict::Pass(Pass { kind: PassKind::Preflight(_), .. }) => None,
            Verdict::Pass(pass) => Some((pass.backend, pass.binding)),
            Verdict::Reject(_) => None,
        }
    }

    /// Takes back what was granted. There is no way in the other direction.
    pub fn revoke(&mut self, rejection: Rejection) {
        if let Verdict::Permit(permit) = std::mem::replace(&mut self.verdict, Verdict::Reject(rejection)) {
            self.seen.identity = Some(permit.identity);
        }
    }

    /// `state` keeps the rate limits, and reports here when one is spent.
    pub fn over_budget(&mut self, retry_after: u64) {
        let rejection = Rejection::RateLimited { retry_after };
        match &mut self.verdict {
            Verdict::Pass(Pass { kind: PassKind::Trial(observed), .. }) => *observed = Some(rejection),
            _ => self.revoke(rejection),
        }
    }
}

impl From<Origin> for Seen {
    fn from(origin: Origin) -> Self {
        Self {
            origin,
            site: None,
            signed: None,
            identity: None,
            claimed: None,
            challenge: None,
            budget: None,
            cors: None,
        }
    }
}
