//! The first stage of a decision: the checks that hold on every site, in a trial too.

use super::batch::{BatchBody, BatchInput};
use super::enforce::{Inputs, OutsideFacts, enforce};
use super::evaluation::Evaluation;
use super::gate::Gate;
use super::trial::observe;
use super::verdict::{AnonymousAccess, AnonymousPermit, BackendKey, Decision, DecisionContext, Verdict};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::identity::account::FetchedAccounts;
use crate::validator::policy::matched_paths::MatchedPaths;
use crate::validator::policy::rules::{SiteId, SiteRules};
use crate::validator::rejection::{Ambiguity, Oversize, PolicyViolation, Rejection};
use crate::validator::request::body_length::BodyLength;
use crate::validator::request::client::{ClientInfo, Peer};
use crate::validator::request::credential::{ConnectionUse, Credential};
use crate::validator::request::error::RequestError;
use crate::validator::request::headers::HeaderSource;
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::request::path::without_query;
use crate::validator::request::raw::RawRequest;
use crate::validator::request::upgrade::Upgrade;
use crate::validator::text::sanitize;
use crate::validator::token::actor::SignatureCache;
use crate::validator::token::challenge;
use crate::validator::token::unverified_claims::UnverifiedClaims;

impl Gate {
    /// Decides whether a request may pass at the time `now`, in Unix seconds, and as whom.
    pub(crate) fn decide(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        now: i64,
        cache: &impl SignatureCache,
        log: &mut impl CheckLog,
    ) -> Decision {
        let facts = OutsideFacts { batch: BatchBody::Unread, accounts: &FetchedAccounts::default() };
        self.decide_with(request, facts, now, cache, log)
    }

    /// Like `decide`, with a batch's body and the directory's answers, as far as they are at hand.
    pub(crate) fn decide_with(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        facts: OutsideFacts<'_>,
        now: i64,
        cache: &impl SignatureCache,
        log: &mut impl CheckLog,
    ) -> Decision {
        let inputs = Inputs { now, cache, batch: BatchInput { request, body: facts.batch }, accounts: facts.accounts };
        let mut context =
            DecisionContext::from(ClientInfo::of(request.peer_info, request.headers, &self.rules.proxies));
        let verdict = self.run_checks(&inputs, &mut context, log).unwrap_or_else(Verdict::Reject);
        let cors = context.site.and_then(|id| self.rules.site(id)?.cors.as_ref());
        context.cors = cors.map(|cors| cors.grant(request.headers));
        Decision { verdict, context }
    }

    /// Runs every check in its order, and stops at the first that fails.
    fn run_checks(
        &self,
        inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
        context: &mut DecisionContext,
        log: &mut impl CheckLog,
    ) -> Result<Verdict, Rejection> {
        let raw = inputs.batch.request;
        if raw.peer_info.forward_auth {
            self.check_forward_auth_peer(raw.peer_info.peer, log)?;
        }
        let parsed = ParsedRequest::read(raw, &self.rules.sizes);
        if parsed.is_err() {
            context.site = self.rules.site_of(raw.host);
        }
        // A page can read why its path is refused only if the preflight for that path succeeds.
        if matches!(parsed, Err(RequestError::Ambiguous(Ambiguity::Path(..))))
            && let Some(answer) = self.answer_preflight(raw, context.site, log)
        {
            return Ok(answer);
        }
        let request = log.check("request", parsed, || {
            let path = String::from_utf8_lossy(without_query(raw.target));
            let found = format!("{} {}", sanitize(raw.method), sanitize(&path));
            detail(found, "one reading, one credential, within the limits")
        })?;

        let found = self.find_site(&request);
        let (site, host) = log.check("host", found, || detail(&request.host, "one of a site's hosts"))?;
        context.site = Some(SiteId::new(host.site_index));

        if let Some(required) = raw.client_ca.required_for_host {
            let passed = raw.client_ca.passed_in_handshake == Some(required);
            let result = ensure(passed, || Rejection::SniMismatch(request.host.to_string()));
            log.check("client certificate", result, || {
                detail(&request.host, "a handshake under this host's client_ca")
            })?;
        }
        if raw.peer_info.forward_auth {
            self.check_identity_headers(raw.headers, site, log)?;
        }
        if let BodyLength::Exactly(length) = request.body_length {
            let result = self.rules.sizes.check_part(Oversize::Body, length);
            log.check("body size", result, || detail(length, format!("at most {}", self.rules.sizes.body)))?;
        }
        if let Some(answer) = self.answer_preflight(raw, context.site, log) {
            return Ok(answer);
        }

        let paths = MatchedPaths::find(&request, &site.routes, &host);
        log.record("route", paths.is_ok(), || {
            let found = match &paths {
                Ok(paths) => format!("{}, access {}", paths.target.rules.names(), paths.target.rules.access.name()),
                Err(_) => "an ambiguous path".into(),
            };
            detail(found, "one route, however it is read")
        });
        let client = context.client_info.client;
        let evaluation = Evaluation { gate: self, request: &request, site, host: &host, paths: paths?, client };
        context.forwarding = evaluation.paths.target.rules.forwarding();
        check_upgrade(&evaluation, context, log);
        apply_site_rules(&evaluation, inputs, context, log)
    }

    fn check_forward_auth_peer(&self, peer: Peer, log: &mut impl CheckLog) -> Result<(), Rejection> {
        let denied = || Rejection::Denied { denial: PolicyViolation::Peer(peer), by: "[forward_auth]".into() };
        let result = ensure(self.rules.proxies.peers.has_peer(peer), denied);
        log.check("peer", result, || detail(peer, "one of forward-auth's `peers`"))
    }

    /// Refuses a header that the proxy in front of forward-auth might hand to the backend as ours.
    fn check_identity_headers(
        &self,
        headers: &impl HeaderSource,
        site: &SiteRules,
        log: &mut impl CheckLog,
    ) -> Result<(), Ambiguity> {
        let forged = self.issuer_headers.forged(headers, site);
        let forged = forged.map(|name| sanitize(&String::from_utf8_lossy(name).to_ascii_lowercase()));
        log.record("identity headers", forged.is_none(), || {
            detail(
                forged.as_deref().unwrap_or("none"),
                "no header that carries groups, the account, or an issuer's `claims`",
            )
        });
        forged.map_or(Ok(()), |name| Err(Ambiguity::IdentityHeader(name)))
    }

    /// Answers a listed origin's CORS preflight. Under forward-auth, any such answer would mean "allow".
    fn answer_preflight(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        site: Option<SiteId>,
        log: &mut impl CheckLog,
    ) -> Option<Verdict> {
        if request.method != "OPTIONS" || request.peer_info.forward_auth {
            return None;
        }
        let site = site?;
        let headers = self.rules.site(site)?.cors.as_ref()?.preflight(request.headers)?;
        log.record("preflight", true, || detail("a listed origin", "answered by the gateway"));
        Some(Verdict::Pass(AnonymousPermit {
            backend: BackendKey(site),
            kind: AnonymousAccess::Preflight(headers),
            connection_use: ConnectionUse::Pooled,
        }))
    }
}

/// Lets a WebSocket through where its route allows one, since no later byte on it is checked. Any other request to
/// upgrade is not refused, but goes on as a plain one.
fn check_upgrade(evaluation: &Evaluation<'_>, context: &mut DecisionContext, log: &mut impl CheckLog) {
    context.upgrade = evaluation.request.upgrade;
    if context.upgrade != Upgrade::None {
        context.allows_upgrade = evaluation.opens_websocket();
        log.record("upgrade", true, || {
            let found = if context.allows_upgrade { "forwarded" } else { "removed" };
            detail(found, "a WebSocket, where the route has websocket = true")
        });
    }
}

/// Enforces the site's rules, or in a trial only observes them, and notes what the reply and the record will need.
fn apply_site_rules(
    evaluation: &Evaluation<'_>,
    inputs: &Inputs<'_, impl SignatureCache, impl HeaderSource>,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<Verdict, Rejection> {
    let gate = evaluation.gate;
    let enforced = enforce(evaluation, inputs, context, log);
    if enforced.is_err()
        && context.identity.is_none()
        && let Some(token) = evaluation.token()
    {
        context.claimed = Some(Box::new(UnverifiedClaims::read(&String::from_utf8_lossy(token), &gate.claim_names)));
    }
    let result = if evaluation.site.enforce { enforced } else { observe(evaluation, enforced, inputs, context, log) };
    let needs_challenge = match &result {
        Err(rejection) => rejection.status() == 401,
        Ok(Verdict::Pass(pass)) => {
            // Beside NTLM's second message, a client may take our challenge for the one to answer.
            matches!(pass.kind, AnonymousAccess::Login)
                && evaluation.paths.target.rules.is_endpoint
                && evaluation.request.credential == Credential::None
        }
        Ok(_) => false,
    };
    context.challenge = needs_challenge.then(|| challenge::write(&gate.trust, &evaluation.audience()));
    result
}
