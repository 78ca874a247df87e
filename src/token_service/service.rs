//! The token service's listener.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;

use super::settings::TokenService;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError};
use crate::oauth::form::Form;
use crate::oauth::protocol::{METADATA_PATH, TOKEN_PATH};
use crate::oauth::responder::{EndpointError, OAuthResponder, check_transport, document, read_form, strip_path_prefix};
use crate::store::failure_counter::FailureCounter;
use crate::system::blocking_pool::BlockingPool;

const FAILURES_PER_MINUTE: u32 = 30;

/// Answers the token service's listener.
pub(crate) struct TokenServiceHandler {
    responder: OAuthResponder,
    settings: Arc<ArcSwapOption<TokenService>>,
    signing: BlockingPool,
    failures: FailureCounter,
}

impl Handler for TokenServiceHandler {
    async fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let mut audit = AuditFields::default();
        let outcome = self.route(context, client, &mut audit).await;
        self.responder.finish(context, outcome, audit)
    }
}

impl TokenServiceHandler {
    pub(crate) fn new(settings: Arc<ArcSwapOption<TokenService>>, threads: usize) -> Self {
        Self {
            settings,
            responder: OAuthResponder::new("token_service"),
            signing: BlockingPool::new(threads),
            failures: FailureCounter::new(Duration::from_secs(60)),
        }
    }

    async fn route(
        &self,
        context: &RequestContext<'_>,
        client: &mut Downstream<'_>,
        audit: &mut AuditFields,
    ) -> Result<Reply, EndpointError> {
        let service = &self.settings.load_full().ok_or_else(EndpointError::not_found)?;
        check_transport(context)?;
        let path = context.path_text();
        if is_at(service, &path, METADATA_PATH) {
            let query = Form::parse(context.query())?;
            if query.get("realm").is_some_and(|realm| !service.is_our_realm(realm)) {
                return Err(EndpointError::malformed(404, "This service has another realm."));
            }
            return document(context, || {
                service.signer.metadata(&service.realm, Some(&format!("{}{TOKEN_PATH}", service.url)))
            });
        }
        if !is_at(service, &path, TOKEN_PATH) {
            return Err(EndpointError::not_found());
        }
        let form = read_form(context, client).await?;
        self.issue(service, &form, context.client().client, context, audit).await
    }

    async fn issue(
        &self,
        service: &TokenService,
        form: &Form,
        client: Option<IpAddr>,
        context: &RequestContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<Reply, EndpointError> {
        let now = context.now();
        let grant = service.decide(form, context.rules(), now, audit).map_err(|error| self.count(error, client))?;
        Ok(Reply::json(200, &self.signing.run_here(|| service.issue(grant, now, audit)).await??))
    }

    /// Only failures meet the limit, so nobody can lock a client out, even from its own address.
    fn count(&self, error: OAuthError, client: Option<IpAddr>) -> OAuthError {
        let network = match client {
            Some(IpAddr::V6(address)) => format!("{:x}", address.to_bits() >> 64),
            other => format!("{other:?}"),
        };
        let is_guess = matches!(error.code, OAuthCode::InvalidClient | OAuthCode::InvalidGrant);
        if is_guess && !self.failures.count(&network, FAILURES_PER_MINUTE) {
            return OAuthCode::SlowDown.with_hint(format!("This address fails too often. {}", error.hint));
        }
        error
    }
}

/// A proxy in front may or may not have taken the public path's start off, and the realm is optional.
fn is_at(service: &TokenService, path: &str, endpoint: &str) -> bool {
    let in_realm = format!("/{}{endpoint}", service.realm);
    let mut readings = strip_path_prefix(path, &service.base_path).into_iter().chain([path]);
    readings.any(|path| [endpoint, &in_realm].iter().any(|candidate| strip_path_prefix(path, candidate) == Some("")))
}
