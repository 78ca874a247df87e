//! Listeners that answer by themselves and forward nothing.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use pingora::ErrorType;
use pingora::apps::{HttpPersistentSettings, HttpServerApp, ReusedHttpStream};
use pingora::protocols::http::ServerSession;
use pingora::server::ShutdownWatch;

use super::context::RequestContext;
use super::reply::{Reply, linger, waits_to_continue};
use crate::listener::state::ListenerState;
use crate::validator::rejection::{Ambiguity, Oversize, Rejection};

const BODY_TIME: Duration = Duration::from_secs(10);

pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, session: &mut ServerSession, exchange: &RequestContext) -> impl Future<Output = Reply> + Send;
}

pub(crate) struct HandlerService<H> {
    pub(crate) handler: H,
    pub(crate) live: Arc<ListenerState>,
}

/// Pingora's `ServeHttp` would do this, but it logs the bytes of a malformed request.
#[async_trait]
impl<H: Handler> HttpServerApp for HandlerService<H> {
    async fn process_new_http(
        self: &Arc<Self>,
        mut session: ServerSession,
        _: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        if !read_head(&mut session).await {
            return None;
        }
        let exchange = RequestContext::begin(&self.live)?;
        let reply = self.handler.handle(&mut session, &exchange).await;
        if self.live.is_draining() {
            session.set_keepalive(None);
        }
        reply.send(&mut session).await.ok()?;
        linger(&mut session).await;
        reuse(session).await
    }
}

/// Returns whether there is a request. What Pingora's parser rejects gets a bare 400.
pub(crate) async fn read_head(session: &mut ServerSession) -> bool {
    match session.read_request().await {
        Ok(is_there) => is_there,
        Err(error) => {
            if *error.etype() == ErrorType::InvalidHTTPHeader {
                let _ = session.respond_error(400).await;
            }
            false
        }
    }
}

pub(crate) async fn reuse(session: ServerSession) -> Option<ReusedHttpStream> {
    let settings = HttpPersistentSettings::for_session(&session);
    Some(ReusedHttpStream::from_reusable_stream(session.finish().await.ok()??, settings))
}

/// The whole body, within a size and a time.
pub(crate) async fn read_body(session: &mut ServerSession, limit: usize) -> Result<Vec<u8>, Rejection> {
    let broken = || Rejection::from(Ambiguity::Unreadable("The request's body was cut short or too slow.".into()));
    let read = async {
        if waits_to_continue(session) {
            session.set_close_on_response_before_downstream_finish(false);
            session.write_continue_response().await.map_err(|_| broken())?;
        }
        let mut body = Vec::new();
        while let Some(chunk) = session.read_request_body().await.map_err(|_| broken())? {
            if body.len() + chunk.len() > limit {
                return Err(Rejection::TooLarge { what: Oversize::Body, limit: limit as u64 });
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    };
    let body = tokio::time::timeout(BODY_TIME, read).await.unwrap_or_else(|_| Err(broken()));
    // What follows a malformed body must not be read as the next request.
    body.inspect_err(|_| session.set_keepalive(None))
}
