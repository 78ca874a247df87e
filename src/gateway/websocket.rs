//! Closing a WebSocket once the request that opened it would be refused.

use std::sync::{Arc, Mutex, Weak};

use tokio::sync::oneshot::{self, error::TryRecvError};

use super::snapshot::GatewaySnapshot;
use super::state::GatewayState;
use crate::listener::context::RequestContext;
use crate::system::{clock, lock};
use crate::validator::decision::{BatchBody, Decision};
use crate::validator::identity::account::FetchedAccounts;

/// The most seconds between two decisions, for what ends at another time than the token, such as its certificate.
const MAX_INTERVAL: i64 = 60;

/// Has the opening request decided again after each reload or change of keys, and when its token expires.
pub(super) struct WebSocketWatch {
    state: Arc<GatewayState>,
    /// A token opened it, so it must not stay open as an anonymous one, as in a trial.
    needs_token: bool,
    last: Mutex<LastDecision>,
}

struct LastDecision {
    /// Weak, so that a socket keeps no old configuration alive.
    snapshot: Weak<GatewaySnapshot>,
    /// In Unix seconds.
    holds_until: i64,
    /// Present while the directory is asked again for the user. The socket stays open meanwhile.
    lookup: Option<PendingLookup>,
}

/// The directory's answers to come, and the snapshot whose rules they are for.
struct PendingLookup {
    snapshot: Arc<GatewaySnapshot>,
    answers: oneshot::Receiver<FetchedAccounts>,
}

impl PendingLookup {
    fn start(snapshot: Arc<GatewaySnapshot>, decision: Decision) -> Self {
        let (sender, answers) = oneshot::channel();
        let asked = snapshot.clone();
        tokio::spawn(async move {
            if let Some(caller) = decision.verified() {
                // The socket may have closed.
                let _ = sender.send(asked.fetch_accounts(caller).await);
            }
        });
        Self { snapshot, answers }
    }
}

impl LastDecision {
    fn new(snapshot: &Arc<GatewaySnapshot>, decision: &Decision, now: i64) -> Self {
        let skew = snapshot.gate.rules().clock_skew;
        let expires = decision.forwarded_caller().map_or(i64::MAX, |identity| identity.expires().saturating_add(skew));
        Self { snapshot: Arc::downgrade(snapshot), holds_until: expires.min(now + MAX_INTERVAL), lookup: None }
    }
}

impl WebSocketWatch {
    pub(super) fn new(
        state: Arc<GatewayState>,
        snapshot: &Arc<GatewaySnapshot>,
        decision: &Decision,
        now: i64,
    ) -> Self {
        Self {
            state,
            needs_token: decision.forwarded_caller().is_some(),
            last: Mutex::new(LastDecision::new(snapshot, decision, now)),
        }
    }

    /// Fails with the hint, if the request would no longer open a WebSocket.
    pub(super) fn check(&self, context: &RequestContext<'_>) -> Result<(), String> {
        let snapshot = self.state.snapshot();
        let now = clock::now();
        let mut last = lock(&self.last);
        if now < last.holds_until && Weak::as_ptr(&last.snapshot) == Arc::as_ptr(&snapshot) {
            return Ok(());
        }
        let accounts = match last.lookup.as_mut().filter(|lookup| Arc::ptr_eq(&lookup.snapshot, &snapshot)) {
            Some(lookup) => match lookup.answers.try_recv() {
                Err(TryRecvError::Empty) => return Ok(()),
                outcome => Some(outcome.unwrap_or_default()),
            },
            None => None,
        };
        let decision = snapshot.authorize(&context.request(), BatchBody::Unread, accounts.as_ref(), now);
        if decision.context.needs_lookup && accounts.is_none() {
            last.lookup = Some(PendingLookup::start(snapshot, decision));
            return Ok(());
        }
        if !decision.opens_websocket() || (self.needs_token && decision.forwarded_caller().is_none()) {
            return Err(decision.rejection().map_or("Its route has changed.".into(), |why| why.hint()));
        }
        *last = LastDecision::new(&snapshot, &decision, now);
        Ok(())
    }
}
