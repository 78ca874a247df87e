//! What the proxy needs from a role that forwards: the gateway, or an outbound listener.

use std::net::IpAddr;
use std::time::Duration;

use super::admission::Admission;
use crate::http1::response::ResponseHead;
use crate::http1::write::HeaderWriter;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::reply::Reply;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::Record;
use crate::upstream::affinity::Affinity;
use crate::upstream::endpoint::Endpoint;
use crate::upstream::kerberos::tickets::Ticket;
use crate::upstream::pool::BackendPool;
use crate::validator::rejection::Rejection;
use crate::validator::request::credential::ConnectionUse;

/// A role that decides where requests go.
pub(crate) trait ProxyRole: Send + Sync + 'static {
    type Decision: ProxyDecision;

    /// As `Service::TAKES_PROXY_HEADER`.
    const TAKES_PROXY_HEADER: bool = false;

    /// Decides on one request.
    fn decide(&self, context: &RequestContext<'_>) -> Self::Decision;

    /// Whether the decision is not final until the role has learned more, such as the body.
    fn is_pending(_decision: &Self::Decision) -> bool {
        false
    }

    /// Gets what a pending decision needs, and decides again. The client holds whatever is read of its body.
    fn complete(
        &self,
        _context: &RequestContext<'_>,
        _decision: &mut Self::Decision,
        _client: &mut Downstream<'_>,
    ) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// Does all that a request which was allowed may have to wait for: it takes its permits, and gets the credentials
    /// for its backend. It may still refuse the request. If the client leaves, it is dropped halfway.
    fn admit(
        &self,
        context: &RequestContext<'_>,
        decision: &mut Self::Decision,
        admission: &mut Admission,
    ) -> impl Future<Output = ()> + Send;

    /// As `Service::refuse_unread`.
    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        context.refuse(rejection)
    }
}

/// Where a request goes.
pub(crate) enum NextHop<'a> {
    Backends(Forwarding<'a>),
    /// Nowhere: the role answers it.
    Reply(Reply),
}

/// How a request goes to a backend.
pub(crate) struct Forwarding<'a> {
    pub(crate) pool: &'a BackendPool,
    pub(crate) usage: ConnectionUse,
    /// Present if the request signs in as its user, by Kerberos.
    pub(crate) ticket: Option<&'a Ticket>,
    pub(crate) affinity: &'a Affinity,
    /// How long the backend may be silent.
    pub(crate) timeout: Duration,
    /// Whether it may become a WebSocket.
    pub(crate) is_websocket: bool,
}

/// What a role decided about one request.
pub(crate) trait ProxyDecision: Send + Sync {
    fn next_hop(&self, context: &RequestContext<'_>) -> NextHop<'_>;

    /// The client's address, as far as trusted proxies tell. A Windows login stays with one.
    fn client(&self) -> Option<IpAddr> {
        None
    }

    /// Whether the client's header of this name must not go on. It covers every name that `add_headers` writes.
    fn removes(&self, name: &[u8]) -> bool;

    /// Adds the role's own headers to the request.
    fn add_headers(&self, context: &RequestContext<'_>, backend: &Endpoint, writer: &mut HeaderWriter<'_>);

    /// Changes the backend's response. It may return a note for the record.
    fn edit_response(
        &self,
        context: &RequestContext<'_>,
        backend: &Endpoint,
        response: &mut ResponseHead,
    ) -> Option<&'static str>;

    /// Tells whether the request's WebSocket may stay open, or else why not. It is asked several times a second.
    fn check_websocket(&self, _context: &RequestContext<'_>) -> Result<(), String> {
        Ok(())
    }

    /// Changes the proxy's own reply, when the way to the backend has failed.
    fn edit_reply(&self, _reply: &mut Reply) {}

    /// Hears of the backend's 401, and says whether a new credential might fare better.
    fn withdraw_credential(&self) -> bool {
        false
    }

    /// Fills in the role's part of the audit record, and gives the metrics to count the request in.
    fn describe<'a>(&'a self, record: &mut Record<'a>) -> Option<&'a SiteMetrics>;
}
