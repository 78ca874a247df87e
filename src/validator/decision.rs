//! The one decision. The proxy, forward-auth, `explain` and the benchmarks all call `Gate::decide`,
//! and only this module can make a `Permit` or a `AnonymousPermit`.

mod trial;
mod verdict;

use std::sync::Arc;

pub(crate) use self::verdict::{
    AnonymousAccess, AnonymousPermit, BackendKey, Decision, DecisionContext, Permit, Verdict,
};
use super::check_log::{CheckLog, detail, ensure};
use super::host::HostMatch;
use super::identity::name::canonical_app_id;
use super::policy::block::BlockedKeys;
pub(crate) use super::policy::checks::BackendAuthorization;
use super::policy::checks::{self, MatchedPath, MatchedPaths};
use super::policy::header_filter::IssuerHeaders;
use super::policy::route::Access;
use super::policy::rules::{Rules, SiteId, SiteRules};
use super::rejection::{Ambiguity, Oversize, PathSource, PolicyViolation, Rejection};
use super::request::body_length::BodyLength;
use super::request::client::ClientInfo;
use super::request::credential::{ConnectionUse, Credential};
use super::request::headers::HeaderSource;
use super::request::parsed::{ParsedRequest, RawRequest};
use super::request::path::{PathError, RequestPath};
use super::text::sanitize;
use super::token::actor::SignatureCache;
use super::token::challenge;
use super::token::error::{Malformed, TokenError};
use super::token::trust::{ExpectedAudience, IssuerRules, TrustStore};
use super::token::unverified_claims::{ClaimNames, UnverifiedClaims};
use super::token::verify::{VerifiedIdentity, Verifier};

pub(crate) struct Gate {
    rules: Arc<Rules>,
    trust: TrustStore,
    blocked_keys: BlockedKeys,
    claim_names: ClaimNames,
    issuer_headers: IssuerHeaders,
}

/// One request at one site.
struct Evaluation<'a> {
    facts: &'a ParsedRequest<'a>,
    site: &'a SiteRules,
    place: &'a HostMatch<'a>,
    stops: MatchedPaths<'a>,
    now: i64,
}

impl Evaluation<'_> {
    fn recipient(&self) -> ExpectedAudience<'_> {
        ExpectedAudience { principal: &self.site.principal, realm: &self.site.realm, place: self.place }
    }

    fn pass(&self, kind: AnonymousAccess) -> Verdict {
        let binding = match kind {
            AnonymousAccess::Public | AnonymousAccess::Preflight(_) => ConnectionUse::Pooled,
            AnonymousAccess::Login | AnonymousAccess::Unchecked | AnonymousAccess::Trial(_) => {
                self.facts.credential.binding()
            }
        };
        Verdict::Pass(AnonymousPermit { backend: BackendKey(SiteId::new(self.place.owner)), kind, binding })
    }

    fn token(&self) -> Option<&[u8]> {
        match self.facts.credential {
            Credential::Token(token) => Some(token),
            _ => None,
        }
    }

    /// How this stop lets the request through unjudged, if it does.
    fn unjudged(&self, stop: &MatchedPath<'_>) -> Option<AnonymousAccess> {
        match stop.rules.access {
            Access::Public => Some(AnonymousAccess::Public),
            Access::Unchecked => Some(AnonymousAccess::Unchecked),
            Access::Backend if self.token().is_none() => Some(AnonymousAccess::Login),
            Access::Backend | Access::Endpoints | Access::Token | Access::Deny => None,
        }
    }
}

impl Gate {
    pub(crate) fn new(rules: Arc<Rules>, trust: TrustStore) -> Self {
        let claim_names = ClaimNames::of(&trust);
        Self {
            blocked_keys: BlockedKeys::new(&rules.blocks, &trust),
            issuer_headers: IssuerHeaders::new(&trust),
            claim_names,
            rules,
            trust,
        }
    }

    pub(crate) fn rules(&self) -> &Arc<Rules> {
        &self.rules
    }

    pub(crate) fn trust(&self) -> &TrustStore {
        &self.trust
    }

    pub(crate) fn blocked_keys(&self) -> &BlockedKeys {
        &self.blocked_keys
    }

    pub(crate) fn issuer_headers(&self) -> &IssuerHeaders {
        &self.issuer_headers
    }

    pub(crate) fn decide(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        now: i64,
        cache: &impl SignatureCache,
        trace: &mut impl CheckLog,
    ) -> Decision {
        let mut context = DecisionContext::from(ClientInfo::of(request.hop, request.headers, &self.rules.proxies));
        let verdict = self.admit(request, now, cache, &mut context, trace).unwrap_or_else(Verdict::Reject);
        let cors = context.site.and_then(|number| self.rules.site(number)?.cors.as_ref());
        context.cors = cors.map(|cors| cors.grant(request.headers));
        Decision { verdict, context }
    }

    /// Answers a listed origin's CORS preflight. Under forward-auth, any such answer would mean "allow".
    fn preflight(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        site: Option<SiteId>,
        trace: &mut impl CheckLog,
    ) -> Option<Verdict> {
        if request.method != "OPTIONS" || request.hop.forward_auth {
            return None;
        }
        let number = site?;
        let allowed = self.rules.site(number)?.cors.as_ref()?.preflight(request.headers)?;
        trace.record("preflight", true, || detail("a listed origin", "answered by the gateway"));
        Some(Verdict::Pass(AnonymousPermit {
            backend: BackendKey(number),
            kind: AnonymousAccess::Preflight(allowed),
            binding: ConnectionUse::Pooled,
        }))
    }

    /// The checks that hold in a trial too, and then the rest.
    fn admit(
        &self,
        request: &RawRequest<'_, impl HeaderSource>,
        now: i64,
        cache: &impl SignatureCache,
        context: &mut DecisionContext,
        trace: &mut impl CheckLog,
    ) -> Result<Verdict, Rejection> {
        if request.hop.forward_auth {
            let peer = request.hop.peer;
            let denied = || Rejection::Denied { denial: PolicyViolation::Peer(peer), by: "[forward_auth]".into() };
            let outcome = ensure(self.rules.proxies.peers.has_peer(peer), denied);
            trace.check("peer", outcome, || detail(peer, "one of forward-auth's `peers`"))?;
        }
        let facts = ParsedRequest::read(request, &self.rules.sizes);
        if facts.is_err() {
            context.site = self.rules.site_of(request.host);
        }
        // A page can read why its path is refused only if the preflight for that path succeeds.
        if matches!(facts, Err(Rejection::Ambiguous(Ambiguity::Path(..))))
            && let Some(answer) = self.preflight(request, context.site, trace)
        {
            return Ok(answer);
        }
        let facts = trace.check("request", facts, || {
            let path = super::request::path::without_query(request.target);
            let found = format!("{} {}", sanitize(request.method), sanitize(&String::from_utf8_lossy(path)));
            detail(found, "one reading, one credential, within the limits")
        })?;

        let host = || facts.host.to_string();
        let found = (self.rules.hosts.find(&facts.host))
            .and_then(|place| Some((self.rules.site(SiteId::new(place.owner))?, place)))
            .ok_or_else(|| Rejection::UnknownHost(host()));
        let (site, place) = trace.check("host", found, || detail(host(), "one of a site's hosts"))?;
        context.site = Some(SiteId::new(place.owner));

        if let Some(required) = request.client_ca.required_for_host {
            let passed = request.client_ca.passed_in_handshake == Some(required);
            let outcome = ensure(passed, || Rejection::SniMismatch(host()));
            trace.check("client certificate", outcome, || detail(host(), "a handshake under this host's client_ca"))?;
        }
        if request.hop.forward_auth {
            let forged = self.issuer_headers.forged(request.headers, site);
            let forged = forged.map(|name| sanitize(&String::from_utf8_lossy(name).to_ascii_lowercase()));
            let outcome = forged.clone().map_or(Ok(()), |name| Err(Ambiguity::IdentityHeader(name)));
            trace.check("identity headers", outcome, || {
                detail(forged.as_deref().unwrap_or("none"), "no header that carries groups or an issuer's `claims`")
            })?;
        }
        if let BodyLength::Exactly(length) = facts.body_length {
            let limit = self.rules.sizes.body;
            let outcome = self.rules.sizes.check_part(Oversize::Body, length);
            trace.check("body size", outcome, || detail(length, format!("at most {limit}")))?;
        }
        if let Some(answer) = self.preflight(request, context.site, trace) {
            return Ok(answer);
        }

        let stops = stops(&facts, site, &place);
        trace.record("route", stops.is_ok(), || match &stops {
            Ok(MatchedPaths { target, .. }) => detail(
                format!("{}, access {}", target.rules.names(), target.rules.access.name()),
                "one route, however it is read",
            ),
            Err(_) => detail("an ambiguous path", "one route, however it is read"),
        });
        let case = Evaluation { facts: &facts, site, place: &place, stops: stops?, now };

        let enforced = self.enforce(&case, cache, context, trace);
        if let (Err(_), Some(token), None) = (&enforced, case.token(), &context.identity) {
            context.claimed =
                Some(Box::new(UnverifiedClaims::read(&String::from_utf8_lossy(token), &self.claim_names)));
        }
        let outcome = if site.enforce { enforced } else { self.observe(&case, enforced, context, trace) };
        let needs_challenge = match &outcome {
            Err(rejection) => rejection.status() == 401,
            Ok(Verdict::Pass(pass)) => {
                matches!(pass.kind, AnonymousAccess::Login) && case.stops.target.rules.is_endpoint
            }
            Ok(_) => false,
        };
        context.challenge = needs_challenge.then(|| challenge::write(&self.trust, &case.recipient()));
        outcome
    }

    fn enforce(
        &self,
        case: &Evaluation<'_>,
        cache: &impl SignatureCache,
        context: &mut DecisionContext,
        trace: &mut impl CheckLog,
    ) -> Result<Verdict, Rejection> {
        let (facts, stops) = (case.facts, &case.stops);
        for stop in stops.each().filter(|stop| stop.path.has_reserved_chars) {
            let takes_files = matches!(stop.rules.access, Access::Token | Access::Backend | Access::Unchecked);
            let outcome = ensure(takes_files, || Ambiguity::Path(stop.which, PathError::Punctuation));
            trace.check("punctuation", outcome, || {
                detail(stop.rules.access.name(), "access token, backend or unchecked")
            })?;
        }
        let client = context.origin.client;
        trace.check("network", stops.network(client), || {
            detail(client.map_or("unknown".into(), |client| client.to_string()), "in the route's `from`, if it has one")
        })?;

        if let Some(kind) = case.unjudged(&stops.target) {
            let meets_login = stops.each().any(|stop| stop.rules.access == Access::Backend);
            let known = !(meets_login && matches!(facts.credential, Credential::Other(_)));
            let outcome = ensure(known, || Ambiguity::UnknownCredential);
            trace.check("credential", outcome, || {
                detail("not judged", "none needed here, or the backend's own login")
            })?;
            if let Some(second) = &stops.destination {
                let denied = || Rejection::Denied {
                    denial: PolicyViolation::NeedsIdentity,
                    by: second.rules.names() + second.which.suffix(),
                };
                let outcome = ensure(case.unjudged(second).is_some(), denied);
                trace.check("destination", outcome, || detail(second.rules.access.name(), "as open as the target"))?;
            }
            check_operation(case, trace)?;
            return Ok(case.pass(kind));
        }

        let token = case.token().ok_or(Rejection::NoToken(facts.credential != Credential::None));
        let token = trace.check("credential", token, || {
            detail(case.token().map_or("no token".into(), |token| format!("{} bytes", token.len())), "a bearer token")
        })?;
        let identity = self.verify(case, token, cache, context, trace)?;
        match self.authorize(case, &identity, trace) {
            Ok((onward, budget)) => {
                context.budget = budget;
                Ok(Verdict::Permit(Permit { backend: BackendKey(SiteId::new(case.place.owner)), identity, onward }))
            }
            Err(rejection) => {
                context.identity = Some(identity);
                Err(rejection)
            }
        }
    }

    fn verify(
        &self,
        case: &Evaluation<'_>,
        token: &[u8],
        cache: &impl SignatureCache,
        context: &mut DecisionContext,
        trace: &mut impl CheckLog,
    ) -> Result<VerifiedIdentity, Rejection> {
        let app_accepts = |app: &str, issuer: &IssuerRules| {
            let listed = self.rules.apps.get(app).and_then(|app| app.issuers.as_ref());
            listed.is_none_or(|issuers| issuer.is_named_in(issuers, &case.site.realm))
        };
        let verifier = Verifier {
            trust: &self.trust,
            site: case.recipient(),
            cache,
            now: case.now,
            clock_skew: self.rules.clock_skew,
            app_accepts: &app_accepts,
        };
        let text = str::from_utf8(token)
            .map_err(|_| Malformed::Compact(crate::validator::jose::compact::CompactError::Base64).into());
        text.and_then(|text| verifier.verify(text, &mut context.signed, trace)).map_err(Rejection::Token)
    }

    /// Returns what goes on to the backend, and the rate limit to charge.
    fn authorize(
        &self,
        case: &Evaluation<'_>,
        identity: &VerifiedIdentity,
        trace: &mut impl CheckLog,
    ) -> Result<(BackendAuthorization, Option<usize>), Rejection> {
        let (stops, id, user) = (&case.stops, identity.actor().app(), identity.user());
        let app = self.rules.apps.get(id);
        let names = || user.map_or("no user".into(), |user| sanitize(&user.names().collect::<Vec<_>>().join(", ")));

        if let Some(own) = case.site.identity.mint.as_ref().and_then(|mint| mint.key.as_ref()) {
            // `check` sees only key files. A published key could be our own too.
            let key = identity.actor().key();
            let outcome = ensure(key.key != *own, || Rejection::OwnKey(key.label.clone()));
            trace.check("not our own key", outcome, || detail(&key.label, "not the key that this site mints with"))?;
        }
        trace.check("blocks", self.rules.blocks.check(&self.blocked_keys, identity), || {
            detail(format!("token {}", identity.actor().fingerprint()), "no app, user, key or token in [block]")
        })?;
        if let (None, Some(other)) = (app, canonical_app_id(id)) {
            // It would have the other app's rights at the backend, and none of its limits here.
            let respelt = || Rejection::Token(TokenError::AppIdAlias { app: sanitize(id), known: sanitize(&other) });
            let outcome = ensure(!self.rules.apps.contains_key(other.as_str()), respelt);
            trace.check("app's spelling", outcome, || detail(sanitize(id), "no second spelling of an [[app]]"))?;
        }
        trace.check("path", stops.access(case.site), || {
            let found = if stops.target.rules.is_endpoint {
                "one of the four endpoints"
            } else {
                "not one of the four endpoints"
            };
            detail(found, format!("open under access {}", stops.target.rules.access.name()))
        })?;
        check_operation(case, trace)?;
        trace.check("route's apps", stops.app(id), || detail(sanitize(id), "in the route's `apps`, if it has them"))?;
        let onward = trace.check("identity for the backend", checks::onward(case.site, identity), || {
            detail(sanitize(id), "in `mint_apps`, if the site mints")
        })?;
        if onward == BackendAuthorization::MintedToken {
            let outcome = checks::no_echo(case.site, case.facts);
            trace.check("echo", outcome, || detail("a request that gets a minted token", "neither TRACE nor TRACK"))?;
        }
        trace.check("impersonation", checks::impersonation(identity, app), || {
            detail(names(), "within the issuer's and the app's limits")
        })?;
        trace.check("route's users", stops.user(user), || detail(names(), "in the route's `users`, if it has them"))?;
        trace.check("scopes", stops.scope(identity.scopes()), || {
            detail(sanitize(identity.scopes().unwrap_or("none")), "one of the route's `scopes`, if it has them")
        })?;
        trace.check("groups", stops.group(identity), || {
            detail(checks::shown(identity.groups()), "one of the route's `groups`, if it has them")
        })?;
        Ok((onward, app.and_then(|app| app.budget)))
    }
}

/// The checks that need no identity.
fn check_operation(case: &Evaluation<'_>, trace: &mut impl CheckLog) -> Result<(), Rejection> {
    trace.check("batch", case.stops.batch(), || {
        let found = if case.facts.path.is_batch() { "a batch" } else { "a single request" };
        detail(found, "no batch where the route has batch = false")
    })?;
    trace.check("method", case.stops.methods(case.facts), || {
        let methods: Vec<_> = case.facts.methods().map(String::from_utf8_lossy).collect();
        detail(sanitize(&methods.join(", ")), "in the route's `methods`, if it has them")
    })
}

fn stops<'a>(
    facts: &'a ParsedRequest<'_>,
    site: &'a SiteRules,
    place: &HostMatch<'_>,
) -> Result<MatchedPaths<'a>, Ambiguity> {
    let stop = |which, path: &'a RequestPath| {
        let rules = site.routes.find(path).map_err(|fault| Ambiguity::Path(which, fault))?;
        Ok(MatchedPath { which, path, rules })
    };
    let destination = facts.destination.as_ref().map(|(host, path)| {
        ensure(host.as_ref().is_none_or(|host| place.is(host)), || Ambiguity::ForeignDestination)?;
        stop(PathSource::Destination, path)
    });
    Ok(MatchedPaths { target: stop(PathSource::Target, &facts.path)?, destination: destination.transpose()? })
}
