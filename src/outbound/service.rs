//! An outbound listener: it checks a local caller, and forwards the call to one target with a token of ours.

use std::sync::Arc;

use super::policy::{OutboundError, check_blocks, check_form};
use super::realm_discovery::discover;
use super::state::{Outbound, OutboundState};
use super::tokens::{OutboundToken, TokenProvider};
use crate::capacity::blocking_pool::BlockingPool;
use crate::http1::response::ResponseHead;
use crate::http1::write::HeaderWriter;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::net::address::Address;
use crate::proxy::admission::Admission;
use crate::proxy::challenges::remove_windows_challenges;
use crate::proxy::role::{Forwarding, NextHop, ProxyDecision, ProxyRole};
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Outcome, Record};
use crate::upstream::affinity::Affinity;
use crate::upstream::endpoint::Endpoint;
use crate::validator::error_response::ErrorResponse;
use crate::validator::identity::user::User;
use crate::validator::reason::Reason;
use crate::validator::request::credential::ConnectionUse;
use crate::validator::request::headers::{PREFIX, starts};

/// Decides on the calls to one outbound listener.
pub(crate) struct OutboundService {
    state: Arc<OutboundState>,
    /// This listener's place among the `[[outbound]]` entries at the start, and its configured addresses.
    index: usize,
    listen: Vec<Address>,
    tokens: TokenProvider,
}

/// The decision on one call.
pub(crate) enum OutboundDecision {
    /// It has its token once it is admitted.
    Allowed {
        outbound: Arc<Outbound>,
        user: Option<User>,
        token: Option<OutboundToken>,
    },
    Refused {
        outbound: Option<Arc<Outbound>>,
        user: Option<User>,
        error: OutboundError,
    },
}

impl OutboundService {
    pub(crate) fn new(
        state: Arc<OutboundState>,
        index: usize,
        listen: Vec<Address>,
        signing: Arc<BlockingPool>,
    ) -> Self {
        Self { state, index, listen, tokens: TokenProvider::new(signing) }
    }

    /// Counts the call as in flight, and gets its token.
    async fn token(
        &self,
        outbound: &Outbound,
        user: Option<&User>,
        context: &RequestContext<'_>,
        admission: &mut Admission,
    ) -> Result<OutboundToken, OutboundError> {
        let counted = admission.take_share(context, &outbound.memory.share, || false);
        counted.map_err(|rejection| OutboundError::new(rejection.status(), rejection.reason(), rejection.hint()))?;
        let target = match outbound.memory.target_identity.load_full() {
            Some(known) => known,
            None => Box::pin(discover(outbound, context.path(), context.limits().backend_timeout)).await?,
        };
        self.tokens.token(outbound, target, user).await
    }
}

impl ProxyRole for OutboundService {
    type Decision = OutboundDecision;

    fn decide(&self, context: &RequestContext<'_>) -> OutboundDecision {
        let Some(outbound) = self.state.find(self.index, &self.listen) else {
            let text =
                "This listener's [[outbound]] is gone from the configuration, or was split. Restart to apply that.";
            return OutboundDecision::Refused {
                outbound: None,
                user: None,
                error: OutboundError::new(421, Reason::UnknownHost, text),
            };
        };
        let caller = outbound.settings.rules.admit(&context.head.headers);
        context.set_verified(caller.is_ok());
        let user = match caller.and_then(|user| check_form(&context.request(), context.sizes()).map(|()| user)) {
            Ok(user) => user,
            Err(error) => return OutboundDecision::Refused { outbound: Some(outbound), user: None, error },
        };
        let source = &outbound.settings.source;
        match check_blocks(&context.blocks(), source.app(), user.as_ref(), source.signer().map(Arc::as_ref)) {
            Ok(()) => OutboundDecision::Allowed { outbound, user, token: None },
            Err(error) => OutboundDecision::Refused { outbound: Some(outbound), user, error },
        }
    }

    async fn admit(&self, context: &RequestContext<'_>, decision: &mut OutboundDecision, admission: &mut Admission) {
        let OutboundDecision::Allowed { outbound, user, token } = decision else { return };
        match self.token(outbound, user.as_ref(), context, admission).await {
            Ok(made) => *token = Some(made),
            Err(error) => {
                *decision = OutboundDecision::Refused { outbound: Some(outbound.clone()), user: user.take(), error };
            }
        }
    }
}

impl ProxyDecision for OutboundDecision {
    fn next_hop(&self, context: &RequestContext<'_>) -> NextHop<'_> {
        match self {
            Self::Allowed { outbound, .. } => NextHop::Backends(Forwarding {
                ticket: None,
                pool: &outbound.backends,
                usage: ConnectionUse::Pooled,
                affinity: &Affinity::None,
                timeout: context.limits().backend_timeout,
                is_websocket: false,
            }),
            Self::Refused { error, .. } => {
                let reply = Reply::from(ErrorResponse::in_full(error.status, error.reason, &error.text, context.id()));
                NextHop::Reply(if error.status == 401 { reply.with("WWW-Authenticate", "Bearer") } else { reply })
            }
        }
    }

    fn removes(&self, name: &[u8]) -> bool {
        starts(name, PREFIX) || name.eq_ignore_ascii_case(b"host") || name.eq_ignore_ascii_case(b"authorization")
    }

    fn add_headers(&self, _: &RequestContext<'_>, _: &Endpoint, writer: &mut HeaderWriter<'_>) {
        if let Self::Allowed { outbound, token: Some(token), .. } = self {
            writer.add("Host", outbound.settings.host.as_bytes());
            writer.add("Authorization", token.authorization.as_bytes());
        }
    }

    fn edit_response(&self, _: &RequestContext<'_>, _: &Endpoint, response: &mut ResponseHead) -> Option<&'static str> {
        let note = "The target wants a Windows login, and offers nothing else. Have it accept server-to-server tokens.";
        remove_windows_challenges(response).and(Some(note))
    }

    fn withdraw_credential(&self) -> bool {
        let Self::Allowed { outbound, token: Some(token), .. } = self else { return false };
        token.withdraw(outbound);
        true
    }

    fn describe<'a>(&'a self, record: &mut Record<'a>) -> Option<&'a SiteMetrics> {
        let (outbound, user) = match self {
            Self::Allowed { outbound, user, .. } => {
                record.decision = Outcome::Allowed;
                record.app = Some(outbound.settings.source.app());
                record.key = outbound.key_label.as_deref();
                (Some(outbound), user)
            }
            Self::Refused { outbound, user, error } => {
                record.reason = Some(error.reason.code());
                record.hint = Some(error.text.clone());
                let is_about_app = matches!(error.reason, Reason::Overloaded | Reason::Blocked);
                record.app = outbound.as_ref().filter(|_| is_about_app).map(|outbound| outbound.settings.source.app());
                (outbound.as_ref(), user)
            }
        };
        record.site = outbound.map(|outbound| outbound.label.as_str());
        record.role = Some("outbound");
        record.names = user.as_ref();
        record.user = user.as_ref().and_then(User::name);
        outbound.map(|outbound| &outbound.metrics)
    }
}
