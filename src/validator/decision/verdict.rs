//! What a decision yields. Only the decision's own files can fill in a permit.

use std::sync::Arc;

use crate::validator::policy::backend_authorization::BackendAuthorization;
use crate::validator::policy::cors::{self, CorsGrant};
use crate::validator::policy::route::RouteForwarding;
use crate::validator::policy::rules::SiteId;
use crate::validator::rejection::Rejection;
use crate::validator::request::client::ClientInfo;
use crate::validator::request::credential::ConnectionUse;
use crate::validator::request::operation::Operation;
use crate::validator::request::upgrade::Upgrade;
use crate::validator::token::actor::SignedActor;
use crate::validator::token::unverified_claims::UnverifiedClaims;
use crate::validator::token::verify::VerifiedIdentity;

/// The verdict on one request, with what was learned on the way to it.
pub(crate) struct Decision {
    pub(crate) verdict: Verdict,
    pub(crate) context: DecisionContext,
}

/// Whether a request passes with an identity, passes without one, or is refused.
pub(crate) enum Verdict {
    Permit(Permit),
    Pass(AnonymousPermit),
    Reject(Rejection),
}

/// What the gate learned on its way, for replies and records. It grants nothing.
pub(crate) struct DecisionContext {
    pub(crate) client_info: ClientInfo,
    pub(crate) site: Option<SiteId>,
    /// The signed token, once its signature held.
    pub(crate) signed: Option<Arc<SignedActor>>,
    /// A valid identity that got no permit.
    pub(crate) identity: Option<VerifiedIdentity>,
    /// What a token that was not believed says of itself.
    pub(crate) claimed: Option<Box<UnverifiedClaims>>,
    /// What an app's own rules would have refused, while it has `enforce = false`.
    pub(super) observed: Option<Box<Rejection>>,
    /// A trial forwards it although the backend would send its headers back, as for `TRACE`.
    pub(super) is_echoed: bool,
    /// The request has a verified user, for whose names the decision was given no answer.
    pub(crate) needs_lookup: bool,
    /// Present if the request is a verified caller's batch, whose body the decision was not given.
    pub(crate) needs_batch: Option<BatchNeed>,
    /// The parts of a batch that was read.
    pub(crate) batch: Option<Box<BatchSummary>>,
    /// The Bearer challenge, where the reply may need it.
    pub(crate) challenge: Option<String>,
    pub(crate) forwarding: RouteForwarding,
    /// What the request asks for, and whether its route lets that reach the backend.
    pub(crate) upgrade: Upgrade,
    pub(super) allows_upgrade: bool,
    /// Present on a site with `[site.cors]`, whose every reply must carry it.
    pub(crate) cors: Option<CorsGrant>,
}

/// Why a batch is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum BatchNeed {
    /// No rule checks its parts. A trial records them, so that rules can be learned from the log.
    Recorded,
    /// Only rules that are not enforced yet ask for it, so one that cannot be read goes on.
    Observed,
    Enforced,
}

/// What the record of a batch says of its parts.
#[derive(Default)]
pub(crate) struct BatchSummary {
    /// The first of them, each once.
    pub(crate) parts: Vec<Operation>,
    /// How many others there are.
    pub(crate) omitted: u64,
    /// Why it has no one reading, if that is so.
    pub(crate) unreadable: Option<String>,
}

/// The proof that a request may go to a site's backends. Only a permit holds one.
#[derive(Clone, Copy)]
pub(crate) struct BackendKey(pub(super) SiteId);

impl BackendKey {
    pub(crate) fn site(self) -> SiteId {
        self.0
    }
}

/// The proof that a request may go to a site's backend as this caller.
pub(crate) struct Permit {
    pub(super) backend: BackendKey,
    pub(super) identity: VerifiedIdentity,
    pub(super) backend_authorization: BackendAuthorization,
}

impl Permit {
    pub(crate) fn identity(&self) -> &VerifiedIdentity {
        &self.identity
    }

    /// Which token the backend gets.
    pub(crate) fn backend_authorization(&self) -> BackendAuthorization {
        self.backend_authorization
    }
}

/// The proof that a request may pass with no identity.
pub(crate) struct AnonymousPermit {
    pub(super) backend: BackendKey,
    pub(super) kind: AnonymousAccess,
    pub(super) connection_use: ConnectionUse,
}

/// Why a request needs no identity.
pub(crate) enum AnonymousAccess {
    Public,
    /// It goes to the backend's own login.
    Login,
    Unchecked,
    /// A trial run, with what enforcing would have refused.
    Trial(Option<Rejection>),
    /// A listed origin's CORS preflight. It reaches no backend: the gateway answers it with these headers.
    Preflight(Vec<cors::CorsHeader>),
}

impl AnonymousPermit {
    pub(crate) fn kind(&self) -> &AnonymousAccess {
        &self.kind
    }
}

impl Decision {
    /// Where the request may go, and on which kind of connection.
    pub(crate) fn backend(&self) -> Option<(BackendKey, ConnectionUse)> {
        match &self.verdict {
            Verdict::Permit(permit) => Some((permit.backend, ConnectionUse::Pooled)),
            Verdict::Pass(AnonymousPermit { kind: AnonymousAccess::Preflight(_), .. }) => None,
            Verdict::Pass(pass) => Some((pass.backend, pass.connection_use)),
            Verdict::Reject(_) => None,
        }
    }

    /// Takes back what was granted. There is no way in the other direction.
    pub(crate) fn revoke(&mut self, rejection: Rejection) {
        if let Verdict::Permit(permit) = std::mem::replace(&mut self.verdict, Verdict::Reject(rejection)) {
            self.context.identity = Some(permit.identity);
        }
    }

    /// Whether the request may go to a backend, and become a WebSocket there.
    pub(crate) fn opens_websocket(&self) -> bool {
        self.context.allows_upgrade && self.backend().is_some()
    }

    /// The caller whose token passed every check, in a trial too.
    pub(crate) fn authorized(&self) -> Option<&VerifiedIdentity> {
        match &self.verdict {
            Verdict::Permit(permit) => Some(&permit.identity),
            Verdict::Pass(AnonymousPermit { kind: AnonymousAccess::Trial(None), .. }) => self.context.identity.as_ref(),
            Verdict::Pass(_) | Verdict::Reject(_) => None,
        }
    }

    /// The caller for whom the request is forwarded. Unlike `authorized`, it includes one whom a trial only reports.
    pub(crate) fn forwarded_caller(&self) -> Option<&VerifiedIdentity> {
        match &self.verdict {
            Verdict::Pass(AnonymousPermit { kind: AnonymousAccess::Trial(Some(observed)), .. }) => {
                // A 401 says that the token itself does not count.
                self.context.identity.as_ref().filter(|_| observed.status() != 401)
            }
            _ => self.authorized(),
        }
    }

    /// Whether the backend may be sent the site's `request_headers`, which may be secrets.
    pub(crate) fn may_carry_secrets(&self) -> bool {
        self.forwarded_caller().is_some() && !self.context.is_echoed
    }

    /// The origin of a preflight that the gateway answers.
    pub(crate) fn preflight_origin(&self) -> Option<&str> {
        match (&self.verdict, &self.context.cors) {
            (
                Verdict::Pass(AnonymousPermit { kind: AnonymousAccess::Preflight(_), .. }),
                Some(CorsGrant::Listed { origin, .. }),
            ) => Some(origin),
            _ => None,
        }
    }

    /// The caller whose token is valid, whatever policy then said.
    pub(crate) fn verified(&self) -> Option<&VerifiedIdentity> {
        match &self.verdict {
            Verdict::Permit(permit) => Some(&permit.identity),
            Verdict::Pass(_) | Verdict::Reject(_) => self.context.identity.as_ref(),
        }
    }

    /// Notes what an app with `enforce = false` would have been refused for.
    pub(crate) fn observe(&mut self, rejection: Rejection) {
        self.context.observed.get_or_insert(Box::new(rejection));
    }

    /// The app of the authorized caller.
    pub(crate) fn authorized_app(&self) -> Option<&str> {
        Some(self.authorized()?.actor().app())
    }

    /// Refuses an app that is over one of its limits, or in a trial only notes that.
    /// What is left of them changes with each request, so the caller keeps them.
    pub(crate) fn refuse_as_over_limit(&mut self, rejection: Rejection) {
        match &mut self.verdict {
            Verdict::Pass(AnonymousPermit { kind: AnonymousAccess::Trial(observed), .. }) => {
                *observed = Some(rejection)
            }
            _ => self.revoke(rejection),
        }
    }
}

impl From<ClientInfo> for DecisionContext {
    fn from(client_info: ClientInfo) -> Self {
        Self {
            client_info,
            site: None,
            signed: None,
            identity: None,
            claimed: None,
            observed: None,
            is_echoed: false,
            needs_lookup: false,
            needs_batch: None,
            batch: None,
            challenge: None,
            forwarding: RouteForwarding::default(),
            upgrade: Upgrade::None,
            allows_upgrade: false,
            cors: None,
        }
    }
}
