//! The token service's listener.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use pingora::protocols::http::ServerSession;

use super::settings::TokenService;
use crate::listener::context::RequestContext;
use crate::listener::endpoint::Handler;
use crate::listener::reply::Reply;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError};
use crate::oauth::form::Form;
use crate::oauth::protocol::{METADATA_PATH, TOKEN_PATH};
use crate::oauth::responder::{
    EndpointError, OAuthResponder, check_transport, document, malformed, not_found, origin, read_form,
    strip_path_prefix,
};
use crate::store::failure_counter::FailureCounter;
use crate::system::blocking_pool::BlockingPool;

const FAILURES_PER_MINUTE: u32 = 30;

pub(crate) struct TokenServiceHandler {
    desk: OAuthResponder,
    settings: Arc<ArcSwapOption<TokenService>>,
    signing: BlockingPool,
    failures: FailureCounter,
}

impl Handler for TokenServiceHandler {
    async fn handle(&self, session: &mut ServerSession, exchange: &RequestContext) -> Reply {
        let mut parties = AuditFields::default();
        let outcome = self.route(session, exchange, &mut parties).await;
        self.desk.finish(session, exchange, outcome, parties)
    }
}

impl TokenServiceHandler {
    pub(crate) fn new(settings: Arc<ArcSwapOption<TokenService>>, threads: usize) -> Self {
        Self {
            settings,
            desk: OAuthResponder::new("token_service"),
            signing: BlockingPool::new(threads),
            failures: FailureCounter::new(Duration::from_secs(60)),
        }
    }

    async fn route(
        &self,
        session: &mut ServerSession,
        exchange: &RequestContext,
        parties: &mut AuditFields,
    ) -> Result<Reply, EndpointError> {
        let service = &self.settings.load_full().ok_or_else(not_found)?;
        check_transport(session, exchange)?;
        let uri = &session.req_header().uri;
        if is_at(service, uri.path(), METADATA_PATH) {
            let query = Form::parse(uri.query().unwrap_or_default().as_bytes())?;
            if query.get("realm").is_some_and(|realm| !service.is_our_realm(realm)) {
                return Err(malformed(404, "This service has another realm."));
            }
            return document(session, || {
                service.signer.metadata(&service.realm, Some(&format!("{}{TOKEN_PATH}", service.url)))
            });
        }
        if !is_at(service, uri.path(), TOKEN_PATH) {
            return Err(not_found());
        }
        let form = read_form(session).await?;
        self.issue(service, &form, origin(session, exchange).client, exchange, parties).await
    }

    async fn issue(
        &self,
        service: &TokenService,
        form: &Form,
        client: Option<IpAddr>,
        exchange: &RequestContext,
        parties: &mut AuditFields,
    ) -> Result<Reply, EndpointError> {
        let now = exchange.now();
        let grant =
            service.decide(form, &exchange.settings.rules, now, parties).map_err(|error| self.count(error, client))?;
        Ok(Reply::json(200, &self.signing.run_here(|| service.issue(grant, now, parties)).await??))
    }

    /// Only failures meet the limit, so nobody can lock a client out, even from its own address.
    fn count(&self, error: OAuthError, client: Option<IpAddr>) -> OAuthError {
        let network = match client {
            Some(IpAddr::V6(address)) => format!("{:x}", address.to_bits() >> 64),
            other => format!("{other:?}"),
        };
        match matches!(error.code, OAuthCode::InvalidClient | OAuthCode::InvalidGrant)
            && !self.failures.count(&network, FAILURES_PER_MINUTE)
        {
            true => OAuthCode::SlowDown.with_hint(format!("This address fails too often. {}", error.hint)),
            false => error,
        }
    }
}

/// A proxy in front may or may not have taken the public path's start off, and the realm is optional.
fn is_at(service: &TokenService, path: &str, endpoint: &str) -> bool {
    let in_realm = format!("/{}{endpoint}", service.realm);
    let mut readings = strip_path_prefix(path, &service.base_path).into_iter().chain([path]);
    readings.any(|path| [endpoint, &in_realm].iter().any(|own| strip_path_prefix(path, own) == Some("")))
}
