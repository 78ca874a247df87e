//! The device broker's listener.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;

use super::context::{BrokerContext, RandomValues};
use super::protocol::{DISCOVERY_PATH, KEYS_PATH, TOKEN_PATH};
use super::request::{BrokerReply, BrokerRequest};
use super::sign_in_flows::SignInFlows;
use super::state::BrokerState;
use crate::capacity::blocking_pool::{BlockingPool, Overloaded};
use crate::capacity::fair_queue::Flow;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::handler::Handler;
use crate::listener::reply::Reply;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError};
use crate::oauth::jwt::ClientJwt;
use crate::oauth::responder::{
    EndpointError, OAuthResponder, check_transport, document, read_form, source_of, strip_path_prefix,
};
use crate::signing::signer::key_set;
use crate::store::failure_counter::FailureCounter;
use crate::store::shared::SharedStore;
use crate::validator::pki::key::SigningFailed;
use crate::validator::policy::block::Blocks;

/// Each may hold Argon2's memory, or a connection to the directory.
const SIGN_INS: usize = 4;
/// Exchanges wait on the directory too, so there are more of them than cores.
const LEAST_EXCHANGES: usize = 8;
/// With its wait in the queue. Behind a directory that hangs, the last in line would wait ten minutes.
const DEADLINE: Duration = Duration::from_secs(20);

/// Answers the broker's listener.
pub(crate) struct BrokerService {
    responder: OAuthResponder,
    settings: Arc<ArcSwapOption<BrokerState>>,
    sign_ins: BlockingPool,
    sign_in_flows: SignInFlows,
    exchanges: BlockingPool,
    passwords: Arc<FailureCounter>,
}

impl Handler for BrokerService {
    async fn handle(&self, context: &RequestContext<'_>, client: &mut Downstream<'_>) -> Reply {
        let mut audit = AuditFields::default();
        context.set_verified(false);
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
    pub(crate) fn new(settings: Arc<ArcSwapOption<BrokerState>>, threads: usize, store: Arc<SharedStore>) -> Self {
        Self {
            settings,
            responder: OAuthResponder::new("broker"),
            sign_ins: BlockingPool::new(SIGN_INS),
            sign_in_flows: SignInFlows::new(),
            exchanges: BlockingPool::new(threads.max(LEAST_EXCHANGES)),
            passwords: Arc::new(FailureCounter::new(Duration::from_secs(300), store)),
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
        let _charge = context.connection.account.charge(request.jwt().map_or(0, ClientJwt::memory));
        let job = BrokerJob {
            request,
            state: settings,
            passwords: self.passwords.clone(),
            blocks: context.blocks(),
            random: RandomValues::generate().map_err(|_| SigningFailed)?,
            now: context.now(),
        };
        let answer = client.unless_left(self.answer(job, context, audit)).await;
        Ok(match answer.map_err(EndpointError::abandoned)?? {
            BrokerReply::Json(value) => Reply::new(200, "application/json; charset=UTF-8", value.to_string()),
            BrokerReply::Encrypted(jwe) => Reply::new(200, "application/jose", jwe),
        })
    }

    /// Screens the request, and has it answered in its turn.
    async fn answer(
        &self,
        job: BrokerJob,
        context: &RequestContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<BrokerReply, OAuthError> {
        let device = job.state.broker.screen(&job.request, &job.context(), audit)?;
        let answer;
        match (&job.request, device) {
            (BrokerRequest::SignIn(_), Some(device)) => {
                context.set_verified(self.sign_in_flows.is_known(&device));
                let flow = self.sign_in_flows.flow(&device, &source_of(context));
                (answer, *audit) = in_time(self.sign_ins.run(flow, move || job.run())).await?;
                // The record names a device's key once the directory has it.
                if !answer.as_ref().is_err_and(|error| error.code == OAuthCode::TemporarilyUnavailable) {
                    self.sign_in_flows.note(&device, audit.key.is_some());
                }
            }
            (_, Some(device)) => {
                context.set_verified(true);
                (answer, *audit) = in_time(self.exchanges.run(Flow::of(device), move || job.run())).await?;
            }
            (_, None) => (answer, *audit) = job.run(),
        }
        answer
    }
}

/// A request with all that its answer needs, so that another thread can make it.
struct BrokerJob {
    request: BrokerRequest,
    state: Arc<BrokerState>,
    passwords: Arc<FailureCounter>,
    blocks: Blocks,
    random: RandomValues,
    now: i64,
}

impl BrokerJob {
    fn context(&self) -> BrokerContext<'_> {
        BrokerContext {
            directory: &*self.state.directory,
            password_failures: &self.passwords,
            blocks: &self.blocks,
            random: &self.random,
            now: self.now,
        }
    }

    fn run(self) -> (Result<BrokerReply, OAuthError>, AuditFields) {
        let mut audit = AuditFields::default();
        (self.state.broker.answer(&self.request, &self.context(), &mut audit), audit)
    }
}

async fn in_time<T>(queued: impl Future<Output = Result<T, Overloaded>>) -> Result<T, OAuthError> {
    let late = |_| {
        OAuthCode::TemporarilyUnavailable.with_hint("The request waited too long. Check the directory and the load.")
    };
    Ok(tokio::time::timeout(DEADLINE, queued).await.map_err(late)??)
}
