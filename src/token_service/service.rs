//! The token service's listener.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use pingora::protocols::http::ServerSession;

use super::grant::{METADATA_PATH, TOKEN_PATH, TokenService};
use crate::app::state::Live;
use crate::listener::context::Exchange;
use crate::listener::endpoint::Handler;
use crate::listener::reply::Reply;
use crate::oauth::form::{Code, Form, OAuthError, Parties};
use crate::oauth::responder::{
    Desk, Failure, below, check_transport, document, malformed, not_found, origin, read_form,
};
use crate::store::failure_counter::Failures;
use crate::system::blocking_pool::Queue;

const FAILURES_PER_MINUTE: u32 = 30;

pub struct TokenEndpoint {
    desk: Desk,
    signing: Queue,
    failures: Failures,
}

impl Handler for TokenEndpoint {
    async fn handle(&self, live: &Arc<Live>, session: &mut ServerSession, exchange: &Exchange) -> Reply {
        let mut parties = Parties::default();
        let outcome = self.route(session, exchange, &mut parties).await;
        self.desk.finish(live, session, exchange, outcome, parties)
    }
}

impl TokenEndpoint {
    pub fn new(threads: usize) -> Self {
        Self {
            desk: Desk::new("token_service"),
            signing: Queue::new(threads),
            failures: Failures::new(Duration::from_secs(60)),
        }
    }

    async fn route(
        &self,
        session: &mut ServerSession,
        exchange: &Exchange,
        parties: &mut Parties,
    ) -> Result<Reply, Failure> {
        let service = exchange.snapshot.setup().roles.token_service.as_ref().ok_or_else(not_found)?;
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
        exchange: &Exchange,
        parties: &mut Parties,
    ) -> Result<Reply, Failure> {
        let now = exchange.now();
        let grant = service
            .decide(form, exchange.snapshot.gate.rules(), now, parties)
            .map_err(|error| self.count(error, client))?;
        Ok(Reply::json(200, &self.signing.run_here(|| service.issue(grant, now, parties)).await??))
    }

    /// Only failures meet the limit, so nobody can lock a client out, even from its own address.
    fn count(&self, error: OAuthError, client: Option<IpAddr>) -> OAuthError {
        let network = match client {
            Some(IpAddr::V6(address)) => format!("{:x}", address.to_bits() >> 64),
            other => format!("{other:?}"),
        };
        match matches!(error.code, Code::InvalidClient | Code::InvalidGrant)
            && !self.failures.count(&network, FAILURES_PER_MINUTE)
        {
            true => Code::SlowDown.because(format!("This address fails too often. {}", error.hint)),
            false => error,
        }
    }
}

/// A proxy in front may or may not have taken the public path's start off, and the realm is optional.
fn is_at(service: &TokenService, path: &str, endpoint: &str) -> bool {
    let in_realm = format!("/{}{endpoint}", service.realm);
    let mut readings = below(path, &service.base_path).into_iter().chain([path]);
    readings.any(|path| [endpoint, &in_realm].iter().any(|own| below(path, own) == Some("")))
}
