//! A site's share of the requests in flight, and the queue before its backends.

use std::sync::Arc;
use std::time::Duration;

use super::app_budgets::one_spelling;
use super::settings::SiteSettings;
use crate::capacity::fair_queue::{FairQueue, Flow, QueueFull};
use crate::listener::context::RequestContext;
use crate::proxy::admission::{Admission, RequestLimit, RequestShare};
use crate::validator::rejection::Rejection;

const DISPLACED: Rejection = Rejection::Overloaded(
    "The site's queue was full, and this app had the most requests in it. Raise the site's `concurrency`, or give the app one of its own.",
);
const WAITED_TOO_LONG: Rejection = Rejection::Overloaded(
    "The request waited in the site's queue for its whole `queue_timeout`. Look at the backend's load, or raise the site's `concurrency`.",
);

/// The limits on one site's requests. A reload keeps what is in flight and what waits.
pub(super) struct SiteLoad {
    share: Arc<RequestShare>,
    /// Present where requests may pass with no identity, so that strangers cannot take the apps' share.
    anonymous_share: Option<Arc<RequestShare>>,
    /// Present with a `concurrency`.
    queue: Option<FairQueue>,
    queue_timeout: Duration,
}

impl SiteLoad {
    pub(super) fn new(settings: &SiteSettings, previous: Option<&Self>, limit: &RequestLimit) -> Self {
        let or_new = |share: Option<&Arc<RequestShare>>| share.cloned().unwrap_or_else(|| Arc::new(limit.new_share()));
        let previous_queue = previous.and_then(|previous| previous.queue.clone());
        if let Some(queue) = &previous_queue {
            queue.set_concurrency(settings.concurrency.unwrap_or(usize::MAX));
        }
        let previous_anonymous = previous.and_then(|previous| previous.anonymous_share.as_ref());
        Self {
            share: or_new(previous.map(|previous| &previous.share)),
            anonymous_share: settings.rules.admits_anonymous().then(|| or_new(previous_anonymous)),
            queue: settings
                .concurrency
                .map(|concurrency| previous_queue.unwrap_or_else(|| FairQueue::new(concurrency))),
            queue_timeout: settings.queue_timeout,
        }
    }

    /// Counts a request as in flight, and waits for its turn. All requests with no `app` take turns as one.
    pub(super) async fn admit(
        &self,
        context: &RequestContext<'_>,
        app: Option<&str>,
        admission: &mut Admission,
    ) -> Result<(), Rejection> {
        let share = self.anonymous_share.as_ref().filter(|_| app.is_none()).unwrap_or(&self.share);
        let Some(queue) = &self.queue else { return admission.take_share(context, share, || false) };
        let flow = Flow::of(app.map(one_spelling));
        admission.take_share(context, share, || queue.displace_for(flow))?;
        admission.site = queue.try_enter();
        if admission.site.is_none() {
            // The share bounds the queue. Boxed, so that a request which need not wait has no room for a timer.
            let turn = Box::pin(tokio::time::timeout(self.queue_timeout, queue.enter(flow, usize::MAX))).await;
            admission.site = Some(turn.map_err(|_| WAITED_TOO_LONG)?.map_err(|QueueFull| DISPLACED)?);
        }
        Ok(())
    }
}
