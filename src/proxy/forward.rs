//! Forwarding one request: take a connection, write the head, move both bodies, and give the connection back.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use super::admission::Admission;
use super::challenges::{continues_windows_login, offers_windows_login};
use super::delegation::{self, LoginOutcome};
use super::error::{Failure, ForwardError, Stage};
use super::pump::Pump;
use super::record::History;
use super::role::{Forwarding, ProxyDecision};
use super::tunnel::Tunnel;
use crate::http1::response::ResponseHead;
use crate::http1::version::Version;
use crate::http1::write::{check_connection_header, write_request};
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::protocol::{ClientError, Repeat};
use crate::upstream::connection::BackendConnection;
use crate::upstream::ntlm_pinning::PinnedConnections;
use crate::upstream::pool::Reuse;
use crate::validator::request::credential::ConnectionUse;

/// How long the rest of a body may pause once the backend has accepted the request without it.
const PAUSE_AFTER_RESPONSE: Duration = Duration::from_secs(2);
const ACCEPTED_IN_PART: &str = "The backend answered before it had the whole body, and the rest did not reach it.";

/// What forwarding came to, if it did not fail.
#[derive(PartialEq)]
pub(super) enum Forwarded {
    Answered,
    /// The backend refused our credential, and the request may be sent again with a new one.
    NeedsNewCredential,
    /// HTTP/2 shares one connection among requests, so it cannot carry a Windows login.
    NeedsHttp1(Repeat),
}

/// Who gets a backend connection after the request.
#[derive(Clone, Copy, PartialEq)]
enum ConnectionOwner {
    /// It keeps one with a Kerberos login for that user alone.
    Pool,
    Client,
    Nobody,
}

/// How one exchange on one connection ended.
enum ExchangeEnd {
    Answered(ConnectionOwner),
    /// The client has been sent nothing.
    Unanswered(Forwarded),
    /// The backend no longer has the Kerberos login that the request relied on.
    LoginLapsed,
}

/// One request on its way to a backend.
pub(super) struct Forwarder<'a, 'c, D> {
    pub(super) context: &'a RequestContext<'a>,
    pub(super) decision: &'a D,
    pub(super) route: Forwarding<'a>,
    pub(super) history: &'a mut History,
    pub(super) client: &'a mut Downstream<'c>,
    pub(super) pinned: &'a mut PinnedConnections,
    pub(super) admission: &'a mut Admission,
    /// Whether a 401 may lead to a second attempt.
    pub(super) may_renew_credential: bool,
}

impl<D: ProxyDecision> Forwarder<'_, '_, D> {
    /// Sends the request to one of the backends, and its response to the client.
    pub(super) async fn forward(&mut self) -> Result<Forwarded, Failure> {
        let context = self.context;
        if self.route.usage == ConnectionUse::Pinned && context.head.version == Version::Http2 {
            return Ok(Forwarded::NeedsHttp1(Repeat::OverHttp1));
        }
        let early_failure = |error: ForwardError| error.into_failure(context, "", Stage::WaitingForResponse);
        check_connection_header(&context.head).map_err(|error| early_failure(error.into()))?;
        let now = *self.history.sent.insert(Instant::now());
        let mut reuse = self.route.ticket.map_or(Reuse::Pooled(now), |ticket| Reuse::OfUser(ticket.id, now));
        loop {
            let (mut connection, owner) = self.connection(reuse).await.map_err(early_failure)?;
            self.history.answer.endpoint = Some(connection.endpoint.label.clone());
            let _in_flight = connection.endpoint.count_request();
            let account = &context.connection.account;
            if !account.is_verified() {
                connection.charge_as_busy(account);
            }
            let (error, stage) = match self.exchange(&mut connection, owner).await {
                Ok(ExchangeEnd::Unanswered(outcome)) => return Ok(outcome),
                Ok(ExchangeEnd::Answered(owner)) => {
                    self.give_back(connection, owner, now + self.history.answer.waited);
                    return Ok(Forwarded::Answered);
                }
                Ok(ExchangeEnd::LoginLapsed) => {
                    reuse = Reuse::Never;
                    continue;
                }
                Err(failure) => failure,
            };
            let was_stale = connection.is_from_pool
                && stage == Stage::WaitingForResponse
                && matches!(&error, ForwardError::Backend(error) if error.is_disconnect());
            if !was_stale || !context.head.is_repeatable() {
                return Err(error.into_failure(context, &connection.endpoint.label, stage));
            }
            // Once, on a new connection, or a read that kills the backend would use up the whole pool.
            reuse = Reuse::Never;
        }
    }

    /// The connection that the request goes on, and who may have it afterwards.
    async fn connection(&mut self, reuse: Reuse) -> Result<(BackendConnection, ConnectionOwner), ForwardError> {
        let Forwarding { pool, usage, affinity, .. } = self.route;
        if matches!(usage, ConnectionUse::Pinned | ConnectionUse::PinnedIfPresent)
            && let Some(connection) = self.pinned.take(pool)
        {
            return Ok((connection, ConnectionOwner::Client));
        }
        let (reuse, owner) = match usage {
            ConnectionUse::Pooled | ConnectionUse::PinnedIfPresent => (reuse, ConnectionOwner::Pool),
            ConnectionUse::Pinned => (Reuse::Never, ConnectionOwner::Client),
            ConnectionUse::OneShot => (Reuse::Never, ConnectionOwner::Nobody),
        };
        tokio::select! {
            biased;
            connection = pool.connect(reuse, affinity) => Ok((connection?, owner)),
            () = poll_fn(|cx| self.client.poll_left(cx)) => Err(ClientError::Left(None).into()),
        }
    }

    async fn exchange(
        &mut self,
        connection: &mut BackendConnection,
        owner: ConnectionOwner,
    ) -> Result<ExchangeEnd, (ForwardError, Stage)> {
        let Self { context, decision, .. } = *self;
        // Only HTTP/1.1 has upgrades.
        let is_websocket = self.route.is_websocket && context.head.version == Version::Http11;
        let before_response = |error| (error, Stage::WaitingForResponse);
        let login = match self.route.ticket {
            Some(ticket) => {
                delegation::sign_in(ticket, connection, context.head.is_repeatable()).await.map_err(before_response)?
            }
            None => None,
        };
        let removes =
            |name: &[u8]| decision.removes(name) || context.span.as_ref().is_some_and(|span| span.replaces(name));
        let encoder = write_request(connection.stream.output(), &context.head, removes, |writer| {
            decision.add_headers(context, &connection.endpoint, writer);
            if let Some(span) = &context.span {
                writer.add("traceparent", span.traceparent().as_bytes());
            }
            if let Some(login) = &login {
                writer.add("Authorization", login.authorization.as_bytes());
            }
            if is_websocket {
                writer.add_websocket_upgrade();
            } else if owner == ConnectionOwner::Nobody {
                writer.add("Connection", b"close");
            }
        });
        let mut pump = Pump::new(context, self.client, connection, encoder, self.route.timeout);

        let mut head = pump.response_head(is_websocket).await.map_err(|error| (error, pump.stage()))?;
        if head.status == 401
            && decision.withdraw_credential()
            && self.may_renew_credential
            && context.head.is_repeatable()
        {
            return Ok(ExchangeEnd::Unanswered(Forwarded::NeedsNewCredential));
        }
        let mut owner = owner;
        let mut note = None;
        if self.route.ticket.is_some() {
            let outcome = delegation::check_response(login, &head).map_err(|error| before_response(error.into()))?;
            match outcome {
                LoginOutcome::Lapsed => return Ok(ExchangeEnd::LoginLapsed),
                LoginOutcome::Holds { is_kept } => pump.set_login_kept(is_kept),
                LoginOutcome::NotAccepted => owner = ConnectionOwner::Nobody,
            }
            delegation::hide_login(&mut head);
            note = outcome.note(head.status);
        }
        self.history.add_response(&head);
        self.history.note = decision.edit_response(context, pump.endpoint(), &mut head).or(note);
        if head.is_switching() {
            return self.carry_websocket(connection, head).await;
        }
        if is_asked_for_login_over_http2(context, &head) && context.connection.fall_back_to_http1() {
            return Ok(ExchangeEnd::Unanswered(Forwarded::NeedsHttp1(Repeat::OnNewConnection)));
        }
        let owner = next_owner(owner, &head, &pump, context);
        // A client that is answered in mid-upload may never send the rest, and its next request would be taken for
        // it. But a Windows login's 401 often comes early, and the login would end with the connection.
        // In the middle of a login, a client that still waits for `100 Continue` sends its body anyway, as .NET does.
        let will_send_body = !pump.client.awaits_continue() || continues_windows_login(&head.headers);
        let is_signing_in = owner == ConnectionOwner::Client && head.status == 401 && will_send_body;
        if !pump.client.has_whole_request() && !is_signing_in {
            pump.client.close_after_response();
        }
        pump.client.send_head(&mut head).map_err(|error| (error.into(), pump.stage()))?;
        self.history.status = Some(head.status);

        pump.response_body(&head, self.admission).await.map_err(|error| (error, pump.stage()))?;
        if !pump.is_uploaded() && (is_signing_in || head.status < 300) {
            pump.finish_upload((!is_signing_in).then_some(PAUSE_AFTER_RESPONSE)).await;
            if !pump.is_uploaded() && !is_signing_in {
                self.history.failure = Some(Failure::Abandoned(ACCEPTED_IN_PART.into()));
            }
        }
        Ok(ExchangeEnd::Answered(if pump.is_uploaded() { owner } else { ConnectionOwner::Nobody }))
    }

    /// Passes the backend's 101 on, and then all that either side sends.
    async fn carry_websocket(
        &mut self,
        connection: &mut BackendConnection,
        mut head: ResponseHead,
    ) -> Result<ExchangeEnd, (ForwardError, Stage)> {
        self.client.send_head(&mut head).map_err(|error| (error.into(), Stage::WaitingForResponse))?;
        self.history.status = Some(head.status);
        let tunnel = Tunnel::new(self.client, &mut connection.stream, self.route.timeout);
        let closed_by_us = Box::pin(tunnel.run(|| self.decision.check_websocket(self.context))).await.err();
        self.history.failure = closed_by_us.map(|cause| Failure::Abandoned(cause.to_string()));
        Ok(ExchangeEnd::Answered(ConnectionOwner::Nobody))
    }

    /// A connection is used again only after exactly one whole exchange, with no byte left over.
    fn give_back(&mut self, mut connection: BackendConnection, owner: ConnectionOwner, idle_since: Instant) {
        match owner {
            _ if !connection.stream.is_between_messages() => {}
            ConnectionOwner::Pool => connection.return_to_pool(idle_since),
            ConnectionOwner::Client => {
                connection.charge_as_idle(&self.context.connection.account);
                self.pinned.keep(self.route.pool, connection);
            }
            ConnectionOwner::Nobody => {}
        }
    }
}

/// Whether an HTTP/2 client that offered no credential is about to be challenged for a Windows login.
/// .NET would not answer that challenge over HTTP/2, nor try HTTP/1.1 by itself.
fn is_asked_for_login_over_http2(context: &RequestContext<'_>, response: &ResponseHead) -> bool {
    response.status == 401
        && context.head.version == Version::Http2
        && context.head.headers.get("Authorization").is_none()
        && offers_windows_login(&response.headers)
}

/// Who may have the connection after this response, if the rest of the exchange goes well.
fn next_owner(
    owner: ConnectionOwner,
    head: &ResponseHead,
    pump: &Pump<'_, '_>,
    context: &RequestContext<'_>,
) -> ConnectionOwner {
    let request = &context.head;
    // A backend that answers before it has the body, or without inviting it, may take the body for another request.
    // Its answer to that must never reach another caller.
    let is_uninvited = !request.body.is_empty() && request.expects_continue() && !pump.has_interim_response();
    let is_early = !pump.is_uploaded() || is_uninvited;
    if !head.keep_alive || (owner == ConnectionOwner::Pool && is_early) { ConnectionOwner::Nobody } else { owner }
}
