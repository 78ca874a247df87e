//! An outbound listener: it checks a local caller, and forwards the call to one target with a token of ours.

use std::sync::Arc;

use super::policy::{OutboundError, check_blocks, check_form};
use super::realm_discovery::discover;
use super::state::{Outbound, OutboundState};
use super::tokens::{OutboundToken, TokenProvider};
use crate::http1::response::ResponseHead;
use crate::http1::write::HeaderWriter;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::net::address::Address;
use crate::proxy::challenges::remove_windows_challenges;
use crate::proxy::role::{NextHop, ProxyDecision, ProxyRole};
use crate::system::blocking_pool::BlockingPool;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::{Outcome, Record};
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
    Allowed { outbound: Arc<Outbound>, user: Option<User>, token: OutboundToken },
    Refused { outbound: Option<Arc<Outbound>>, user: Option<User>, error: OutboundError },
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

    async fn token(
        &self,
        outbound: &Outbound,
        user: Option<&User>,
        context: &RequestContext<'_>,
    ) -> Result<OutboundToken, OutboundError> {
        let source = &outbound.settings.source;
        check_blocks(&context.rules().blocks, source.app(), user, source.signer().map(Arc::as_ref))?;
        let target = match outbound.target_identity.load_full() {
            Some(known) => known,
            None => Box::pin(discover(outbound, context.path(), context.limits().backend_timeout)).await?,
        };
        self.tokens.token(outbound, target, user).await
    }
}

impl ProxyRole for OutboundService {
    type Decision = OutboundDecision;

    async fn decide(&self, context: &RequestContext<'_>) -> OutboundDecision {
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
        let user = match caller.and_then(|user| check_form(&context.request(), &context.rules().sizes).map(|()| user)) {
            Ok(user) => user,
            Err(error) => return OutboundDecision::Refused { outbound: Some(outbound), user: None, error },
        };
        match self.token(&outbound, user.as_ref(), context).await {
            Ok(token) => OutboundDecision::Allowed { outbound, user, token },
            Err(error) => OutboundDecision::Refused { outbound: Some(outbound), user, error },
        }
    }
}

impl ProxyDecision for OutboundDecision {
    fn next_hop(&self, context: &RequestContext<'_>) -> NextHop<'_> {
        match self {
            Self::Allowed { outbound, .. } => NextHop::Backends(&outbound.backends, ConnectionUse::Pooled),
            Self::Refused { error, .. } => {
                let reply = Reply::from(ErrorResponse::in_full(error.status, error.reason, &error.text, context.id()));
                NextHop::Reply(if error.status == 401 { reply.with("WWW-Authenticate", "Bearer") } else { reply })
            }
        }
    }

    fn removes(&self, name: &[u8]) -> bool {
        starts(name, PREFIX) || name.eq_ignore_ascii_case(b"host") || name.eq_ignore_ascii_case(b"authorization")
    }

    fn add_headers(&self, _: &RequestContext<'_>, writer: &mut HeaderWriter<'_>) {
        if let Self::Allowed { outbound, token, .. } = self {
            writer.add("Host", outbound.settings.host.as_bytes());
            writer.add("Authorization", token.authorization.as_bytes());
        }
    }

    fn edit_response(&self, response: &mut ResponseHead) {
        remove_windows_challenges(&mut response.headers);
    }

    fn withdraw_credential(&self) -> bool {
        let Self::Allowed { outbound, token, .. } = self else { return false };
        token.withdraw(outbound);
        true
    }

    fn describe<'a>(&'a self, record: &mut Record<'a>) -> Option<&'a SiteMetrics> {
        let (outbound, user) = match self {
            Self::Allowed { outbound, user, .. } => {
                record.decision = Outcome::Allowed;
                record.app = Some(outbound.settings.source.app());
                (Some(outbound), user)
            }
            Self::Refused { outbound, user, error } => {
                record.reason = Some(error.reason.code());
                record.hint = Some(error.text.clone());
                (outbound.as_ref(), user)
            }
        };
        record.site = outbound.map(|outbound| outbound.label.as_str());
        record.user = user.as_ref().and_then(User::name);
        outbound.map(|outbound| &outbound.metrics)
    }
}
