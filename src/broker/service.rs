//! The device broker's listener.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;

use super::context::{BrokerContext, RandomValues};
use super::protocol::{DISCOVERY_PATH, KEYS_PATH, TOKEN_PATH};
use super::request::{BrokerReply, BrokerRequest};
use super::state::BrokerState;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError};
use crate::oauth::responder::{EndpointError, OAuthResponder, check_transport, document, read_form, strip_path_prefix};
use crate::signing::signer::key_set;
use crate::store::failure_counter::FailureCounter;
use crate::system::blocking_pool::{BlockingPool, Overloaded};
use crate::validator::pki::key::SigningFailed;

/// Each may hold Argon2's memory, or a connection to the directory.
const SIGN_INS: usize = 4;
const SIGN_INS_WAITING: usize = 128;
/// Exchanges wait on the directory too, so there are more of them than cores.
const LEAST_EXCHANGES: usize = 8;
/// With its wait in the queue. Behind a directory that hangs, the last in line would wait ten minutes.
const DEADLINE: Duration = Duration::from_secs(20);

/// Answers the broker's listener.
pub(crate) struct BrokerService {
    responder: OAuthResponder,
    settings: Arc<ArcSwapOption<BrokerState>>,
    sign_ins: BlockingPool,
    exchanges: BlockingPool,
    passwords: Arc<FailureCounter>,
}

impl Handler for BrokerService {
    async fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let mut audit = AuditFields::default();
        let outcome = self.route(context, client, &mut audit).await;
        // A 401 would make a broker prompt for HTTP credentials.
        let outcome = outcome.map_err(|mut error| {
            if error.status == 401 {
                error.status = 400;
            }
            error
        });
        self.responder.finish(context, outcome, audit)
    }
}

impl BrokerService {
    pub(crate) fn new(settings: Arc<ArcSwapOption<BrokerState>>, threads: usize) -> Self {
        Self {
            settings,
            responder: OAuthResponder::new("broker"),
            sign_ins: BlockingPool::with_room(SIGN_INS, SIGN_INS_WAITING),
            exchanges: BlockingPool::new(threads.max(LEAST_EXCHANGES)),
            passwords: Arc::new(FailureCounter::new(Duration::from_secs(300))),
        }
    }

    async fn route(
        &self,
        context: &RequestContext<'_>,
        client: &mut Downstream<'_>,
        audit: &mut AuditFields,
    ) -> Result<Reply, EndpointError> {
        let settings = self.settings.load_full().ok_or_else(EndpointError::not_found)?;
        check_transport(context)?;
        let path = &*context.path_text();
        // Clients that were written for Entra ID ask for nonces under `/common`.
        let path = strip_path_prefix(path, "/common")
            .filter(|rest| *rest == TOKEN_PATH)
            .or_else(|| strip_path_prefix(path, &settings.broker.base_path));
        match path.map(str::to_ascii_lowercase).as_deref() {
            Some(DISCOVERY_PATH) => return document(context, || settings.broker.discovery()),
            Some(KEYS_PATH) => return document(context, || key_set([&*settings.broker.signer])),
            Some(TOKEN_PATH) => {}
            _ => return Err(EndpointError::not_found()),
        }
        let request = BrokerRequest::parse(&read_form(context, client).await?)?;
        let pool = match request {
            BrokerRequest::Nonce => None,
            BrokerRequest::SignIn(_) => Some(&self.sign_ins),
            BrokerRequest::Exchange(_) => Some(&self.exchanges),
        };
        let random = RandomValues::generate().map_err(|_| SigningFailed)?;
        let now = context.now();
        let passwords = self.passwords.clone();
        let rules = context.rules().clone();
        let job = move || {
            let context = BrokerContext {
                directory: &*settings.directory,
                password_failures: &passwords,
                blocks: &rules.blocks,
                random: &random,
                now,
            };
            let mut audit = AuditFields::default();
            (settings.broker.answer(&request, &context, &mut audit), audit)
        };
        let answer;
        (answer, *audit) = match pool {
            Some(pool) => in_time(pool.run(job)).await?,
            None => job(),
        };
        Ok(match answer? {
            BrokerReply::Json(value) => Reply::new(200, "application/json; charset=UTF-8", value.to_string()),
            BrokerReply::Encrypted(jwe) => Reply::new(200, "application/jose", jwe),
        })
    }
}

async fn in_time<T>(queued: impl Future<Output = Result<T, Overloaded>>) -> Result<T, OAuthError> {
    let late = |_| {
        OAuthCode::TemporarilyUnavailable.with_hint("The request waited too long. Check the directory and the load.")
    };
    Ok(tokio::time::timeout(DEADLINE, queued).await.map_err(late)??)
}
