//! A site's share of the requests in flight, and the queue before its backends.

use std::sync::Arc;
use std::time::Duration;

use super::app_budgets::one_spelling;
use super::settings::SiteSettings;
use crate::capacity::fair_queue::{FairQueue, Flow, QueueFull};
use crate::capacity::shares::Callers;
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
    queues: Option<SiteQueues>,
    queue_timeout: Duration,
}

#[derive(Clone)]
struct SiteQueues {
    all: FairQueue,
    /// Requests with no identity pass this one first. A stranger can keep a turn for long, by being slow.
    anonymous: FairQueue,
}

impl SiteQueues {
    fn new() -> Self {
        Self { all: FairQueue::new(0), anonymous: FairQueue::new(0) }
    }

    /// A quarter is kept for verified callers, unless there is only one turn.
    fn set_concurrency(&self, concurrency: usize) {
        self.all.set_concurrency(concurrency);
        self.anonymous.set_concurrency((concurrency - concurrency.div_ceil(4)).max(1));
    }
}

impl SiteLoad {
    pub(super) fn new(settings: &SiteSettings, previous: Option<&Self>, limit: &RequestLimit) -> Self {
        let or_new = |share: Option<&Arc<RequestShare>>, callers| {
            share.cloned().unwrap_or_else(|| Arc::new(limit.new_share(callers)))
        };
        let queues = previous.and_then(|previous| previous.queues.clone()).unwrap_or_else(SiteQueues::new);
        // Where the limit is gone, this lets those go who still wait.
        queues.set_concurrency(settings.concurrency.unwrap_or(usize::MAX));
        let previous_anonymous = previous.and_then(|previous| previous.anonymous_share.as_ref());
        Self {
            share: or_new(previous.map(|previous| &previous.share), Callers::Verified),
            anonymous_share: settings.rules.admits_anonymous().then(|| or_new(previous_anonymous, Callers::Anonymous)),
            queues: settings.concurrency.map(|_| queues),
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
        let Some(queues) = &self.queues else { return admission.take_share(context, share, || false) };
        let flow = Flow::of(app.map(one_spelling));
        admission.take_share(context, share, || app.is_some() && queues.all.displace_for(flow))?;
        // The share bounds the queues.
        let wait = async {
            if app.is_none() {
                admission.anonymous_site = Some(queues.anonymous.enter(flow, usize::MAX).await?);
            }
            admission.site = Some(queues.all.enter(flow, usize::MAX).await?);
            Ok(())
        };
        // Boxed, so that a request to another site has no room for this.
        let waited = Box::pin(tokio::time::timeout(self.queue_timeout, wait)).await;
        waited.map_err(|_| WAITED_TOO_LONG)?.map_err(|QueueFull| DISPLACED)
    }
}
