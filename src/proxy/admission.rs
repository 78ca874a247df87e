//! The limit on requests in flight, and what one request holds of it and of its site's and its app's limits.

use crate::capacity::account::ForwardingGuard;
use crate::capacity::counter::CounterPermit;
use crate::capacity::fair_queue::Turn;
use crate::capacity::shares::{Callers, Share, SharePermit, SharedLimit};
use crate::listener::context::RequestContext;
use crate::validator::rejection::Rejection;

const TOO_MANY: Rejection = Rejection::Overloaded(
    "This site has its whole share of the requests in flight. Look whether its backend hangs, or raise `requests` in [limits].",
);
const TOO_MANY_FOR_DESCRIPTORS: Rejection = Rejection::Overloaded(
    "This site has its whole share of the requests in flight that the gateway's file descriptors allow. Look whether its backend hangs, or raise the limit on open files (LimitNOFILE, ulimit -n).",
);
const TOO_MANY_CONNECTIONS: Rejection = Rejection::Overloaded(
    "This site's requests hold its whole share of the connections. Look whether its backend hangs, or raise `connections` in [limits].",
);

/// The requests in flight of every site and outbound listener. A clone is the same limit.
#[derive(Clone, Default)]
pub(crate) struct RequestLimit {
    requests: SharedLimit,
    /// A request keeps its connection busy, so a site that hangs could otherwise take them all.
    connections: SharedLimit,
}

/// One site's or one outbound listener's share of the `RequestLimit`.
pub(crate) struct RequestShare {
    requests: Share,
    connections: Share,
}

impl RequestLimit {
    pub(crate) fn new_share(&self, callers: Callers) -> RequestShare {
        RequestShare { requests: self.requests.new_share(callers), connections: self.connections.new_share(callers) }
    }
}

/// The permits of one request. It holds them until its backend has answered in full.
#[derive(Default)]
pub(crate) struct Admission {
    /// For the app's `concurrency`.
    pub(crate) app: Option<CounterPermit>,
    /// For the site's `concurrency`.
    pub(crate) site: Option<Turn>,
    /// For the part of it that requests with no identity may have.
    pub(crate) anonymous_site: Option<Turn>,
    request: Option<SharePermit>,
    /// Held by the one request of its connection that answers for that.
    for_connection: Option<CounterPermit>,
    connection: Option<SharePermit>,
    anonymous: Option<ForwardingGuard>,
}

impl Admission {
    /// Counts the request as in flight. If the share is used up, `displace` may turn a waiting request away instead.
    pub(crate) fn take_share(
        &mut self,
        context: &RequestContext<'_>,
        share: &RequestShare,
        displace: impl FnOnce() -> bool,
    ) -> Result<(), Rejection> {
        if let Err(rejection) = self.take_with(Share::take, context, share) {
            let has_place = self.take_with(Share::overdraw, context, share).is_ok() && displace();
            if !has_place {
                return Err(rejection);
            }
        }
        let account = &context.connection.account;
        self.anonymous = (!account.is_verified()).then(|| account.forwarding());
        Ok(())
    }

    /// Gives every permit back.
    pub(super) fn release(&mut self) {
        *self = Self::default();
    }

    fn take_with(
        &mut self,
        take: impl Fn(&Share, usize) -> Option<SharePermit>,
        context: &RequestContext<'_>,
        share: &RequestShare,
    ) -> Result<(), Rejection> {
        let limits = context.limits();
        let limit = max_requests(context);
        let refusal = || if limit < limits.requests { TOO_MANY_FOR_DESCRIPTORS } else { TOO_MANY };
        if self.request.is_none() {
            self.request = Some(take(&share.requests, limit).ok_or_else(refusal)?);
        }
        // Otherwise the requests run out first.
        if limits.connections < limit && self.for_connection.is_none() {
            self.for_connection = context.connection.counted_requests.take(1);
        }
        if self.for_connection.is_some() {
            self.connection = Some(take(&share.connections, limits.connections).ok_or(TOO_MANY_CONNECTIONS)?);
        }
        Ok(())
    }
}

fn max_requests(context: &RequestContext<'_>) -> usize {
    context.limits().requests.min(context.connection.descriptors().max_requests())
}
