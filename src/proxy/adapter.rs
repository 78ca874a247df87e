//! Pingora's proxy hooks. Each only hands on to the `ProxyRequest`.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use pingora::apps::HttpServerOptions;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::modules::http::HttpModules;
use pingora::proxy::{FailToProxy, HttpProxy, ProxyHttp, Session, http_proxy};
use pingora::server::configuration::ServerConf;
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorType, Result};

use super::relay::Relay;
use super::request::{ProxyRequest, ProxyRole};
use crate::listener::context::RequestContext;
use crate::listener::reply::linger;
use crate::listener::state::ListenerState;

/// Attempts for one request, over dead backends and dead pooled connections together.
const MAX_ATTEMPTS: usize = 64;

pub(crate) struct ProxyHttpAdapter<R> {
    role: R,
    live: Arc<ListenerState>,
    relay: Option<Relay>,
}

pub(crate) fn proxy<R: ProxyRole>(role: R, live: Arc<ListenerState>) -> HttpProxy<ProxyHttpAdapter<R>> {
    // A full pool would evict a signed-in connection. Pingora allocates a table of this size at once.
    let pool = (live.settings().limits.connections * 2).clamp(1 << 15, 1 << 20);
    let conf = ServerConf { upstream_keepalive_pool_size: pool, max_retries: MAX_ATTEMPTS, ..ServerConf::default() };
    let mut proxy = http_proxy(&Arc::new(conf), ProxyHttpAdapter { role, live, relay: Relay::new() });
    // So that the gate refuses CONNECT, with a reason and a record, and not Pingora with neither.
    let mut options = HttpServerOptions::default();
    options.allow_connect_method_proxying = true;
    proxy.server_options = Some(options);
    proxy
}

/// Fails a request that has no trip.
fn begun<C>(trip: &mut Option<Box<ProxyRequest<C>>>) -> Result<&mut ProxyRequest<C>> {
    trip.as_deref_mut().ok_or_else(|| Error::explain(ErrorType::InternalError, "the request has no connection"))
}

#[async_trait]
impl<R: ProxyRole> ProxyHttp for ProxyHttpAdapter<R> {
    /// Boxed, since Pingora moves it from future to future, and each of those has room for it.
    /// `None` if the request's connection is unknown.
    type CTX = Option<Box<ProxyRequest<R::Decision>>>;

    fn new_ctx(&self) -> Self::CTX {
        RequestContext::begin(&self.live).map(|exchange| Box::new(ProxyRequest::new(exchange)))
    }

    /// No compression, which is Pingora's default module: bodies pass unchanged.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    async fn request_filter(&self, session: &mut Session, trip: &mut Self::CTX) -> Result<bool> {
        let trip = begun(trip)?;
        match (trip.admit(&self.role, session).await?, &self.relay) {
            (false, _) => Ok(true),
            (true, Some(relay)) => relay.forward(&self.live, trip, session).await,
            (true, None) => Ok(false),
        }
    }

    async fn upstream_peer(&self, session: &mut Session, trip: &mut Self::CTX) -> Result<Box<HttpPeer>> {
        let trip = begun(trip)?;
        if trip.is_due_for_renewal() {
            trip.renew(&self.role, session).await?;
        }
        trip.peer().map(Box::new)
    }

    async fn upstream_request_filter(
        &self,
        session: &mut Session,
        onward: &mut RequestHeader,
        trip: &mut Self::CTX,
    ) -> Result<()> {
        begun(trip)?.edit_request(session, onward)
    }

    async fn request_body_filter(
        &self,
        _: &mut Session,
        body: &mut Option<Bytes>,
        is_last: bool,
        trip: &mut Self::CTX,
    ) -> Result<()> {
        // An empty last frame of HTTP/2 would end the chunks twice, and spoil the pooled connection.
        body.take_if(|chunk| chunk.is_empty() && is_last);
        begun(trip)?.count_body(body.as_ref().map_or(0, Bytes::len))
    }

    async fn response_filter(
        &self,
        session: &mut Session,
        response: &mut ResponseHeader,
        trip: &mut Self::CTX,
    ) -> Result<()> {
        begun(trip)?.edit_response(&self.live, session, response)
    }

    fn response_body_filter(
        &self,
        session: &mut Session,
        _: &mut Option<Bytes>,
        is_last: bool,
        trip: &mut Self::CTX,
    ) -> Result<Option<Duration>> {
        if is_last {
            begun(trip)?.answered(session);
        }
        Ok(None)
    }

    fn fail_to_connect(
        &self,
        _: &mut Session,
        _: &HttpPeer,
        trip: &mut Self::CTX,
        mut error: Box<Error>,
    ) -> Box<Error> {
        let Some(trip) = trip else { return error };
        trip.connect_failed(&error);
        error.set_retry(true);
        error
    }

    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        trip: &mut Self::CTX,
        reused: bool,
    ) -> Box<Error> {
        let Some(trip) = trip else { return error };
        let repeats = trip.is_due_for_renewal() || (reused && trip.may_repeat(session, &error));
        error.set_retry(repeats);
        error
    }

    async fn fail_to_proxy(&self, session: &mut Session, error: &Error, trip: &mut Self::CTX) -> FailToProxy {
        if let Some(trip) = trip {
            trip.fail(session, error).await;
        }
        FailToProxy { error_code: 0, can_reuse_downstream: false }
    }

    async fn logging(&self, session: &mut Session, error: Option<&Error>, trip: &mut Self::CTX) {
        let Some(trip) = trip else { return };
        trip.record(session);
        // An answer that broke off must be reset at once.
        if error.is_none() || !trip.has_backends_answer() {
            linger(session).await;
        }
    }

    /// Pingora's own summary has the query.
    fn request_summary(&self, _: &Session, trip: &Self::CTX) -> String {
        trip.as_ref().map_or("no connection", |trip| trip.exchange.id()).into()
    }
}
