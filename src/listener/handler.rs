//! Services that answer by themselves and forward nothing.

use super::context::RequestContext;
use super::downstream::Downstream;
use super::reply::Reply;
use super::service::Service;
use crate::validator::rejection::Rejection;

/// A role that makes each reply itself.
pub(crate) trait Handler: Send + Sync + 'static {
    /// Whether its requests belong in the audit log.
    const IS_AUDITED: bool = true;

    /// The reply to one request. It may read the body from `client`, and writes the request's record.
    fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> impl Future<Output = Reply> + Send;

    /// As `Service::refuse_unread`.
    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        if Self::IS_AUDITED { context.refuse(rejection) } else { context.error_reply(rejection) }
    }
}

/// Serves a `Handler`.
pub(crate) struct HandlerService<H>(pub(crate) H);

impl<H: Handler> Service for HandlerService<H> {
    type ConnectionState = ();

    const IS_AUDITED: bool = H::IS_AUDITED;

    async fn serve(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>, (): &mut ()) {
        let reply = self.0.handle(context, client).await;
        client.send_reply(reply).await;
    }

    fn refuse_unread(&self, context: &RequestContext<'_>, rejection: &Rejection) -> Reply {
        self.0.refuse_unread(context, rejection)
    }
}
