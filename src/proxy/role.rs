//! What the proxy needs from a role that forwards: the gateway, or an outbound listener.

use std::net::IpAddr;

use super::admission::Admission;
use crate::http1::response::ResponseHead;
use crate::http1::write::HeaderWriter;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::telemetry::metrics::SiteMetrics;
use crate::telemetry::record::Record;
use crate::upstream::balance::RoundRobin;
use crate::validator::rejection::Rejection;
use crate::validator::request::credential::ConnectionUse;

/// A role that decides where requests go.
pub(crate) trait ProxyRole: Send + Sync + 'static {
    type Decision: ProxyDecision;

    /// Decides on one request.
    fn decide(&self, context: &RequestContext<'_>) -> Self::Decision;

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
    /// To one of these backends, on this kind of connection.
    Backends(&'a RoundRobin, ConnectionUse),
    /// Nowhere: the role answers it.
    Reply(Reply),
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
    fn add_headers(&self, context: &RequestContext<'_>, writer: &mut HeaderWriter<'_>);

    /// Changes the backend's response.
    fn edit_response(&self, response: &mut ResponseHead);

    /// Changes the proxy's own reply, when the way to the backend has failed.
    fn edit_reply(&self, _reply: &mut Reply) {}

    /// Hears of the backend's 401, and says whether a new credential might fare better.
    fn withdraw_credential(&self) -> bool {
        false
    }

    /// Fills in the role's part of the audit record, and gives the metrics to count the request in.
    fn describe<'a>(&'a self, record: &mut Record<'a>) -> Option<&'a SiteMetrics>;
}
