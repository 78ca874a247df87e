//! The service behind every listener that forwards: it asks the role, and then refuses or forwards.

use super::admission::Admission;
use super::error::Failure;
use super::forward::{Forwarded, Forwarder};
use super::record::{History, RecordedRequest};
use super::role::{NextHop, ProxyDecision, ProxyRole};
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::reply::Reply;
use crate::listener::service::Service;
use crate::upstream::ntlm_pinning::PinnedConnections;
use crate::validator::rejection::Rejection;

/// The status in the record of an HTTP/2 request that must be repeated over HTTP/1.1.
const VERSION_NOT_SUPPORTED: u16 = 505;
const NEEDS_HTTP1: &str = "A Windows login needs HTTP/1.1, so the client was told to repeat the request with that.";

/// Forwards the requests that its role allows.
pub(crate) struct ProxyService<R>(pub(crate) R);

impl<R: ProxyRole> Service for ProxyService<R> {
    type ConnectionState = PinnedConnections;

    const TAKES_PROXY_HEADER: bool = R::TAKES_PROXY_HEADER;

    async fn serve(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>, pinned: &mut PinnedConnections) {
        let mut request = RecordedRequest { context, decision: self.0.decide(context), history: History::default() };
        if R::is_pending(&request.decision) {
            // Boxed, so that other requests do not carry its room.
            Box::pin(self.0.complete(context, &mut request.decision, client)).await;
        }
        pinned.set_client(request.decision.client());
        let mut may_renew_credential = true;
        let mut admission = Admission::default();
        let reply = loop {
            let RecordedRequest { decision, history, .. } = &mut request;
            if let Err(left) = client.unless_left(self.0.admit(context, decision, &mut admission)).await {
                history.failure = Some(Failure::Abandoned(left.to_string()));
                break None;
            }
            let route = match decision.next_hop(context) {
                NextHop::Reply(reply) => break Some(reply),
                NextHop::Backends(route) => route,
            };
            let admission = &mut admission;
            let mut forwarder = Forwarder {
                context,
                decision: &*decision,
                route,
                history,
                client,
                pinned,
                admission,
                may_renew_credential,
            };
            match forwarder.forward().await {
                Ok(Forwarded::Answered) => break None,
                Ok(Forwarded::NeedsHttp1(how)) => {
                    client.ask_to_repeat(how);
                    request.history.status = Some(VERSION_NOT_SUPPORTED);
                    request.history.note = Some(NEEDS_HTTP1);
                    break None;
                }
                Ok(Forwarded::NeedsNewCredential) => {}
                Err(failure) => break fail(&mut request, client, failure),
            }
            may_renew_credential = false;
            request.history.sent = None;
            admission.release();
            request.decision = self.0.decide(context);
        };
        admission.release();
        if let Some(reply) = reply {
            request.history.status = Some(reply.status);
            request.history.has_ended = true;
            Box::pin(client.send_reply(reply)).await;
        } else if request.history.failure.is_some() {
            Box::pin(client.flush_broken_response()).await;
        }
        request.history.has_ended = true;
    }

    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        self.0.refuse_unread(context, rejection)
    }
}

/// Notes a failure, and gives the reply if the client can still get one. An HTTP/1 connection then closes.
fn fail<D: ProxyDecision>(
    request: &mut RecordedRequest<'_, D>,
    client: &mut Downstream<'_>,
    failure: Failure,
) -> Option<Reply> {
    client.close_after_response();
    let reply = match &failure {
        Failure::Rejected(rejection) if client.status().is_none() => {
            let mut reply = request.context.error_reply(rejection);
            request.decision.edit_reply(&mut reply);
            Some(reply)
        }
        Failure::Rejected(_) | Failure::Abandoned(_) => None,
    };
    request.history.failure = Some(failure);
    reply
}
