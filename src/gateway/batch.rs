//! Holding the body of a verified caller's `$batch`, so that the decision can read it before any of it goes on.

use std::sync::Arc;
use std::time::Duration;

use super::app_budgets::one_spelling;
use super::batch_memory::BatchMemory;
use crate::listener::context::RequestContext;
use crate::listener::downstream::Downstream;
use crate::listener::held_body::HeldBody;
use crate::validator::decision::BatchNeed;
use crate::validator::rejection::{Oversize, Rejection};
use crate::validator::request::body_length::BodyLength;

/// How long a batch waits for memory. One that is only read for a trial does not wait.
const PATIENCE: Duration = Duration::from_secs(10);

/// Reads the whole body into `client`, which forwards what it holds before anything else. It does so after a failure
/// too, as a trial needs.
pub(super) async fn hold_body(
    memory: &Arc<BatchMemory>,
    app: &str,
    need: BatchNeed,
    context: &RequestContext<'_>,
    client: &mut Downstream<'_>,
) -> Result<(), Rejection> {
    let sizes = context.sizes();
    let room = match context.head.body {
        BodyLength::None => 0,
        BodyLength::Exactly(length) => length,
        BodyLength::Chunked => sizes.batch,
    };
    sizes.check_part(Oversize::Batch, room)?;
    let patience = if need == BatchNeed::Enforced { PATIENCE } else { Duration::ZERO };
    let app = one_spelling(app);
    let reserve = memory.reserve(&app, room as usize, sizes.batch as usize, patience);
    let left = |_| Rejection::Overloaded("The client left while its batch waited for memory.");
    let mut reservation = client.unless_left(reserve).await.map_err(left)??;
    let mut body = Vec::with_capacity(room as usize);
    let read = client.read_ahead(&mut body, room as usize, context.limits().client_timeout()).await;
    body.shrink_to_fit();
    reservation.shrink_to(body.len());
    let size = sizes.check_part(Oversize::Batch, body.len() as u64);
    client.hold(HeldBody::new(body, reservation));
    read.and(size.map_err(Rejection::from))
}
