//! The checks of a `$batch`: each part meets every rule as a request of its own.
//!
//! A body takes I/O, so a batch is decided twice. The first decision has no body: it refuses the batch, and says in
//! `needs_batch` that a body could change that. An adapter that can hold the body then asks again.

use super::authorize::authorize;
use super::evaluation::Evaluation;
use super::verdict::{BatchNeed, BatchSummary, DecisionContext};
use crate::validator::check_log::{CheckLog, NoCheckLog, detail, ensure};
use crate::validator::host::{Host, HostMatch};
use crate::validator::policy::caller::Caller;
use crate::validator::policy::header_filter::{HeaderPolicy, is_removed};
use crate::validator::policy::matched_paths::MatchedPaths;
use crate::validator::rejection::{Oversize, PolicyViolation, Rejection};
use crate::validator::request::batch::{self, BatchError, BatchPart, UrlBase};
use crate::validator::request::headers::{HeaderList, HeaderSource, only_value, same};
use crate::validator::request::operation::Operation;
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::request::raw::RawRequest;
use crate::validator::text::sanitize;

/// The most parts that a record lists, and the most bytes of them. All records share one buffer.
const MAX_RECORDED_PARTS: usize = 100;
const MAX_RECORDED_BYTES: usize = 24 << 10;
/// For the paths of all parts together. An odd path is read in several ways, which takes time.
const MAX_PATH_BYTES: usize = 1 << 20;

/// The body of a batch, as far as the decision gets it.
#[derive(Clone, Copy)]
pub(crate) enum BatchBody<'a> {
    Unread,
    Whole(&'a [u8]),
    /// It could not be held, for this reason.
    Missing(&'a Rejection),
}

/// A request that may be a batch, with its body.
pub(super) struct BatchInput<'a, H: HeaderSource> {
    pub(super) request: &'a RawRequest<'a, H>,
    pub(super) body: BatchBody<'a>,
}

/// Why this caller's request is read as a batch, if it is.
pub(super) fn batch_need(evaluation: &Evaluation<'_>, caller: &Caller<'_>) -> Option<BatchNeed> {
    let app = evaluation.gate.rules.apps.get(caller.app);
    let of_app = app.and_then(|app| match (&app.allow, app.enforce) {
        (Some(_), true) => Some(BatchNeed::Enforced),
        (Some(_), false) => Some(BatchNeed::Observed),
        (None, false) => Some(BatchNeed::Recorded),
        (None, true) => None,
    });
    let of_route = evaluation.paths.inspects_batch().then_some(BatchNeed::Enforced);
    let of_site = (!evaluation.site.enforce).then_some(BatchNeed::Recorded);
    of_app.max(of_route).max(of_site).filter(|_| evaluation.request.path.is_batch())
}

/// Refuses a batch that must be read and cannot be, or that has a part which is refused.
pub(super) fn check_batch(
    evaluation: &Evaluation<'_>,
    caller: &Caller<'_>,
    input: &BatchInput<'_, impl HeaderSource>,
    context: &mut DecisionContext,
    log: &mut impl CheckLog,
) -> Result<(), Rejection> {
    let Some(need) = batch_need(evaluation, caller) else { return Ok(()) };
    let unreadable = match input.body {
        BatchBody::Unread => {
            context.needs_batch = Some(if evaluation.site.enforce { need } else { need.min(BatchNeed::Observed) });
            let by_route = evaluation.paths.inspects_batch();
            let by = if by_route { evaluation.paths.target.rules.names() } else { format!("app {}", caller.app) };
            Some(Rejection::Denied { denial: PolicyViolation::BatchUnread, by })
        }
        BatchBody::Missing(rejection) => Some(rejection.clone()),
        BatchBody::Whole(body) => {
            let checker = PartChecker { batch: evaluation, caller, request: input.request };
            let Findings { refused, unreadable } = checker.check_all(body, context);
            if let Some(rejection) = unreadable.as_ref().filter(|rejection| rejection.is_ambiguous()) {
                context.batch.get_or_insert_default().unreadable = Some(rejection.hint());
            }
            // A rule that a part is known to break holds, whichever rule had the batch read.
            if let Some(rejection) = refused.filter(|_| need != BatchNeed::Recorded) {
                return Err(rejection);
            }
            unreadable
        }
    };
    let Some(rejection) = unreadable.filter(|_| need != BatchNeed::Recorded) else { return Ok(()) };
    log.record("batch's parts", false, || detail("not read", "each allowed as a request of its own"));
    if need == BatchNeed::Enforced {
        return Err(rejection);
    }
    context.observed.get_or_insert(Box::new(rejection));
    Ok(())
}

/// The first part that a rule refuses, and the first thing that cannot be read.
#[derive(Default)]
struct Findings {
    refused: Option<Rejection>,
    unreadable: Option<Rejection>,
}

/// Where a part leads.
struct PartTarget<'a> {
    target: Vec<u8>,
    /// That of its URL or else of the batch, and that of its `Host` header if it differs. A backend may go by either.
    hosts: Vec<HostMatch<'a>>,
}

/// Authorizes the parts of one batch.
pub(super) struct PartChecker<'a, H: HeaderSource> {
    pub(super) batch: &'a Evaluation<'a>,
    pub(super) caller: &'a Caller<'a>,
    pub(super) request: &'a RawRequest<'a, H>,
}

impl<'a, H: HeaderSource> PartChecker<'a, H> {
    /// Goes on after a refused part, so that a trial's record has all of them.
    fn check_all(&self, body: &[u8], context: &mut DecisionContext) -> Findings {
        let base = UrlBase::of(self.request.target);
        let parts = match self.read(body, &base) {
            Ok(parts) => parts,
            Err(rejection) => return Findings { refused: None, unreadable: Some(rejection) },
        };
        let mut findings = Findings::default();
        let summary = context.batch.insert(Box::default());
        for (index, part) in parts.iter().enumerate() {
            let PartTarget { target, hosts } = match self.target_of(part, &base) {
                Ok(target) => target,
                Err(error) => {
                    summary.omitted += 1;
                    findings.unreadable.get_or_insert_with(|| in_part(index, None, error.into()));
                    continue;
                }
            };
            let operation = Operation::of(part.method, &target, &part.headers);
            let mut observed = None;
            let check_at = |host| self.check(host, part.method, &target, &part.headers, &mut observed);
            if let Err(rejection) = hosts.iter().try_for_each(check_at) {
                let first = if rejection.is_ambiguous() { &mut findings.unreadable } else { &mut findings.refused };
                first.get_or_insert_with(|| in_part(index, Some(&operation), rejection));
            }
            if let Some(rejection) = observed {
                context.observed.get_or_insert_with(|| Box::new(in_part(index, Some(&operation), *rejection)));
            }
            summary.add(operation);
        }
        findings
    }

    /// Splits the body, and bounds the work on its paths before any is read.
    fn read<'b>(&self, body: &'b [u8], base: &UrlBase<'_>) -> Result<Vec<BatchPart<'b>>, Rejection> {
        self.batch.gate.rules.sizes.check_part(Oversize::Batch, body.len() as u64)?;
        let parts = batch::read(self.request.headers, body)?;
        let destinations = parts.iter().flat_map(|part| part.headers.values("destination")).map(<[u8]>::len);
        let path_bytes: usize = parts.iter().map(|part| base.path_length(part.url)).chain(destinations).sum();
        ensure(path_bytes <= MAX_PATH_BYTES, || BatchError::LongPaths(MAX_PATH_BYTES))?;
        Ok(parts)
    }

    /// The target of a part that stays with the batch's host and caller, and brings no header that we would remove.
    fn target_of(&self, part: &BatchPart<'_>, base: &UrlBase<'_>) -> Result<PartTarget<'a>, BatchError> {
        let Evaluation { gate, site, host, .. } = self.batch;
        let url = base.resolve(part.url)?;
        let mut hosts = vec![self.own_host(url.host.as_ref().unwrap_or(&host.host)).ok_or(BatchError::Url)?];
        if let Some(value) = only_value(&part.headers, "host").map_err(|_| BatchError::OtherCaller)? {
            let named = Host::parse_bytes(value).and_then(|named| self.own_host(&named));
            hosts.push(named.ok_or(BatchError::OtherCaller)?);
            hosts.dedup_by_key(|matched| matched.host.port);
        }
        let policy = HeaderPolicy { authorization: true, proof_token: false, forwarding: false };
        let credential = self.request.headers.values("authorization").next().map(<[u8]>::trim_ascii);
        for (name, value) in part.headers.fields() {
            ensure(!same(name, "authorization") || credential == Some(value), || BatchError::OtherCaller)?;
            ensure(!is_removed(name, site, &gate.issuer_headers, policy), || BatchError::ReservedHeader)?;
        }
        Ok(PartTarget { target: url.target.into_owned(), hosts })
    }

    /// The named host, if it leads to the batch's site and the caller's issuer is trusted there.
    fn own_host(&self, named: &Host<'_>) -> Option<HostMatch<'a>> {
        let host = self.batch.host;
        host.is(named).then(|| host.at_port_of(named)).filter(|matched| self.caller.issuer.serves(matched))
    }

    /// Authorizes one part. The backend runs it as the caller, even where a route needs no identity.
    pub(super) fn check(
        &self,
        host: &HostMatch<'_>,
        method: &str,
        target: &[u8],
        headers: &HeaderList<'_>,
        observed: &mut Option<Box<Rejection>>,
    ) -> Result<(), Rejection> {
        let RawRequest { host: host_header, peer_info, client_ca, .. } = *self.request;
        let Evaluation { gate, site, client, .. } = *self.batch;
        let raw = RawRequest { method, target, host: host_header, headers, peer_info, client_ca };
        let request = ParsedRequest::read(&raw, &gate.rules.sizes)?;
        let paths = MatchedPaths::find(&request, &site.routes, host)?;
        let evaluation = Evaluation { gate, request: &request, site, host, paths, client };
        evaluation.check_paths_and_network(&mut NoCheckLog)?;
        authorize(&evaluation, self.caller, observed, &mut NoCheckLog).map(drop)
    }
}

/// Says which part a rejection is about.
pub(super) fn in_part(index: usize, operation: Option<&Operation>, rejection: Rejection) -> Rejection {
    let asked = operation.map(|operation| format!(" ({} {})", sanitize(&operation.method), sanitize(&operation.path)));
    Rejection::InBatch { part: format!("{}{}", index + 1, asked.unwrap_or_default()), rejection: Box::new(rejection) }
}

impl BatchSummary {
    fn add(&mut self, operation: Operation) {
        if self.parts.contains(&operation) {
            return;
        }
        let bytes = || self.parts.iter().chain([&operation]).map(Operation::size).sum::<usize>();
        if self.parts.len() < MAX_RECORDED_PARTS && bytes() <= MAX_RECORDED_BYTES {
            self.parts.push(operation);
        } else {
            self.omitted += 1;
        }
    }
}
