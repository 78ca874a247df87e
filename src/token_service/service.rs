//! The token service's listener.

use std::sync::Arc;

use arc_swap::ArcSwapOption;

use super::client::SingleUse;
use super::guess_limit::GuessLimit;
use super::other_realm::OtherRealm;
use super::settings::TokenService;
use crate::capacity::blocking_pool::BlockingPool;
use crate::capacity::fair_queue::Flow;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::OAuthCode;
use crate::oauth::form::Form;
use crate::oauth::protocol::{METADATA_PATH, TOKEN_PATH};
use crate::oauth::responder::{
    EndpointError, OAuthResponder, check_transport, document, read_form, source_of, strip_path_prefix,
};
use crate::store::shared::SharedStore;
use crate::store::single_use::{UseError, UsedIds};

/// Answers the token service's listener.
pub(crate) struct TokenServiceHandler {
    responder: OAuthResponder,
    settings: Arc<ArcSwapOption<TokenService>>,
    signing: BlockingPool,
    guesses: GuessLimit,
    used_assertions: UsedIds,
}

impl Handler for TokenServiceHandler {
    async fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let mut audit = AuditFields::default();
        context.set_verified(false);
        let outcome = self.route(context, client, &mut audit).await;
        self.responder.finish(context, outcome, audit)
    }
}

impl TokenServiceHandler {
    pub(crate) fn new(settings: Arc<ArcSwapOption<TokenService>>, threads: usize, store: Arc<SharedStore>) -> Self {
        Self {
            settings,
            responder: OAuthResponder::new("token_service"),
            signing: BlockingPool::new(threads),
            guesses: GuessLimit::new(store.clone()),
            used_assertions: UsedIds::new(store),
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
            if let Some(realm) = query.get("realm").filter(|realm| !service.is_our_realm(realm)) {
                let text = format!("The query names {}", OtherRealm::new(realm, &service.realm));
                return Err(EndpointError::malformed(404, &text));
            }
            return document(context, || {
                service.signer.metadata(&service.realm, Some(&format!("{}{TOKEN_PATH}", service.url)))
            });
        }
        if !is_at(service, &path, TOKEN_PATH) {
            return Err(not_found(service, &path));
        }
        let form = read_form(context, client).await?;
        self.issue(service, &form, context, client, audit).await
    }

    async fn issue(
        &self,
        service: &TokenService,
        form: &Form,
        context: &RequestContext<'_>,
        client: &mut Downstream<'_>,
        audit: &mut AuditFields,
    ) -> Result<Reply, EndpointError> {
        let now = context.now();
        let source = source_of(context);
        let decided = self.guesses.guard(&source, |may_try_secret| {
            service.decide(form, &context.rules(), &context.blocks(), now, may_try_secret, audit)
        });
        let grant = decided.await?;
        if let Some(SingleUse { jti, expires }) = &grant.single_use {
            self.used_assertions.use_once(&grant.client, jti, *expires, now).await.map_err(|error| {
                let code = if error == UseError::Replayed { OAuthCode::InvalidGrant } else { OAuthCode::SlowDown };
                code.with_hint(format!("The client has `single_use`, and its assertion is refused: {error}."))
            })?;
        }
        context.set_verified(true);
        self.guesses.note_sign_in(&source, &grant.client);
        let signing = self.signing.run_here(Flow::of(&grant.client), || service.issue(grant, now, audit));
        let signed = client.unless_left(signing).await.map_err(EndpointError::abandoned)?;
        Ok(Reply::json(200, &signed??))
    }
}

/// A proxy in front may or may not have taken the public path's start off, and the realm is optional.
fn is_at(service: &TokenService, path: &str, endpoint: &str) -> bool {
    let in_realm = format!("/{}{endpoint}", service.realm);
    let mut readings = strip_path_prefix(path, &service.base_path).into_iter().chain([path]);
    readings.any(|path| [endpoint, &in_realm].iter().any(|candidate| strip_path_prefix(path, candidate) == Some("")))
}

/// The refusal of a path that is no endpoint's. It says so if only the realm in it is wrong.
fn not_found(service: &TokenService, path: &str) -> EndpointError {
    let path = strip_path_prefix(path, &service.base_path).filter(|rest| rest.starts_with('/')).unwrap_or(path);
    let is_endpoint =
        |rest: &str| [TOKEN_PATH, METADATA_PATH].iter().any(|end| strip_path_prefix(rest, end) == Some(""));
    let after_slash = path.strip_prefix('/').unwrap_or(path);
    match after_slash.find('/').and_then(|end| after_slash.split_at_checked(end)) {
        Some((realm, rest)) if is_endpoint(rest) && !service.is_our_realm(realm) => {
            EndpointError::malformed(404, &format!("The path names {}", OtherRealm::new(realm, &service.realm)))
        }
        _ => EndpointError::not_found(),
    }
}
