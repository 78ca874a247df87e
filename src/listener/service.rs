//! What a role implements to be served by a listener.

use super::context::RequestContext;
use super::downstream::Downstream;
use super::reply::Reply;
use crate::validator::rejection::Rejection;

/// Answers the requests of a listener, whichever version of HTTP they come in.
pub(crate) trait Service: Send + Sync + 'static {
    /// What the service keeps for one HTTP/1 client connection. Each HTTP/2 stream gets a new one.
    type ConnectionState: Default + Send;

    /// Whether its requests belong in the audit log.
    const IS_AUDITED: bool = true;

    /// Whether `proxy_protocol` applies to its listeners.
    const TAKES_PROXY_HEADER: bool = false;

    /// Answers one request, and writes its record.
    fn serve(
        &self,
        context: &RequestContext<'_>,
        client: &mut Downstream<'_>,
        state: &mut Self::ConnectionState,
    ) -> impl Future<Output = ()> + Send;

    /// Records the refusal of a request that cannot be read, or that there is no room for, and gives the reply.
    /// The head in `context` holds only what could be read.
    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        context.refuse(rejection)
    }
}

/// Has the service answer one request. If the process stops first, the request still gets its record.
pub(super) async fn serve_and_record<S: Service>(
    service: &S,
    context: &RequestContext<'_>,
    client: &mut Downstream<'_>,
    state: &mut S::ConnectionState,
) {
    let _guard = S::IS_AUDITED.then(|| RecordOnDrop(context));
    service.serve(context, client, state).await;
}

struct RecordOnDrop<'a>(&'a RequestContext<'a>);

impl Drop for RecordOnDrop<'_> {
    fn drop(&mut self) {
        self.0.record_if_cut_short();
    }
}
