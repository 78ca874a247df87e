//! Serving one HTTP/2 connection: Pingora makes the handshake, and each of `h2`'s streams gets a task.

mod activity;
mod fragments;
mod head;
mod hpack;
mod retention;
mod stream;
mod transport;

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use pingora::protocols::Stream;
use pingora::protocols::http::v2::server::{default_h2_options, handshake};
use tokio::time::{Instant, timeout_at};

use self::activity::Activity;
use self::fragments::{FragmentWatcher, MarkedStreams};
use self::stream::AcceptedStream;
use self::transport::Http2Transport;
use super::close::{LINGER_SILENCE, close};
use super::connection::ClientConnection;
use super::drain::DRAIN_GRACE;
use super::service::Service;
use crate::transport::deadline::Deadline;
use crate::transport::stream::Transport;

/// A client sends window updates as it reads what the kernel holds, and one of those on a closed socket would lose it
/// the rest. So after a download it gets this long to close first.
const DOWNLOAD_TAIL: Duration = Duration::from_secs(20);
/// The default of 64 KiB for both slows a distant upload, and lets one stalled stream stop the others.
const STREAM_WINDOW: u32 = 256 << 10;
const CONNECTION_WINDOW: u32 = 1 << 20;
/// How far past the configured limits `h2` still decodes a head, so that we can refuse it with a reason.
const HEAD_OVERHEAD: u64 = 4096;
/// However low the limits are, `h2` takes several full frames for one head.
const MIN_WATCHED_BLOCK: usize = 256 << 10;

type Http2Connection = h2::server::Connection<Stream, Bytes>;

/// How a connection came to its end.
#[derive(PartialEq)]
enum Ending {
    Closed,
    /// It met a deadline, was evicted, or was quiet in a drain.
    Idle,
}

/// Serves streams until the connection ends. `first_head_by` is the deadline for the first request.
pub(super) async fn serve<S: Service>(
    connection: Arc<ClientConnection>,
    transport: Transport,
    service: Arc<S>,
    first_head_by: Instant,
) {
    let (_, sizes) = connection.limits();
    // Pingora's defaults bound the streams; the bare builder would not.
    let mut options = default_h2_options();
    let max_head = u32::try_from(sizes.headers + sizes.target + HEAD_OVERHEAD).unwrap_or(u32::MAX);
    options.max_header_list_size(max_head);
    options.initial_window_size(STREAM_WINDOW).initial_connection_window_size(CONNECTION_WINDOW);

    let activity = Arc::new(Activity::new(&connection.account));
    let marked = MarkedStreams::default();
    let watcher = FragmentWatcher::new(marked.clone(), (max_head as usize).saturating_mul(2).max(MIN_WATCHED_BLOCK));
    let (transport, mut returned) = Http2Transport::new(transport, activity.clone(), watcher);
    let mut drain = connection.drain.watch();
    let opened = tokio::select! {
        biased;
        opened = timeout_at(first_head_by, handshake(Box::new(transport), Some(options))) => opened.ok(),
        () = async { drain.begun().await; pingora_timeout::sleep(DRAIN_GRACE).await } => None,
    };
    let ending = match opened {
        Some(Ok(streams)) => accept_streams(streams, &connection, &service, &activity, &marked, first_head_by).await,
        Some(Err(_)) | None => Ending::Idle,
    };
    if let Ok(transport) = returned.try_recv() {
        let tail = activity.last_download().map(|last| DOWNLOAD_TAIL.saturating_sub(last.elapsed()));
        let silence = if ending == Ending::Closed { LINGER_SILENCE } else { Duration::ZERO };
        close(transport, silence.max(tail.unwrap_or_default())).await;
    }
}

async fn accept_streams<S: Service>(
    mut streams: Http2Connection,
    connection: &Arc<ClientConnection>,
    service: &Arc<S>,
    activity: &Arc<Activity>,
    marked: &MarkedStreams,
    first_head_by: Instant,
) -> Ending {
    let (limits, _) = connection.limits();
    let mut drain = connection.drain.watch();
    // Frames that are no request, such as pings, do not put it off.
    let mut deadline = Deadline::new(first_head_by);
    // Once a drain has begun: the count of writes when it was last looked at.
    let mut writes_in_drain = None;
    poll_fn(|cx| {
        loop {
            if writes_in_drain.is_none() && (drain.poll_begun(cx).is_ready() || activity.must_go_away()) {
                streams.graceful_shutdown();
                writes_in_drain = Some(activity.writes());
                deadline.set_after(DRAIN_GRACE);
            }
            // Before the streams, with which a client can use up the task's turn.
            while deadline.poll_expired(cx).is_ready() {
                let next_look = match &mut writes_in_drain {
                    // An idle client may never leave by itself.
                    Some(writes) => activity.has_moved_since(writes).then(|| Instant::now() + DRAIN_GRACE),
                    None => activity.busy_until(&limits),
                };
                let Some(next_look) = next_look else { return Poll::Ready(Ending::Idle) };
                deadline.set(next_look);
            }
            let Some(Ok((request, response))) = ready!(streams.poll_accept(cx)) else {
                return Poll::Ready(Ending::Closed);
            };
            if activity.is_new() && writes_in_drain.is_none() {
                deadline.set_after(limits.idle_timeout);
            }
            let open = activity.open_stream(response.stream_id().as_u32());
            // Read here, so that nothing is kept of the library's own copy while the stream waits for its turn.
            let (head, body) = head::read_request(request, marked);
            let charge = connection.charge_for(head.as_ref().unwrap_or_else(|unreadable| &unreadable.head));
            let stream = AcceptedStream { head, body, response, open, charge };
            tokio::spawn(stream::serve(connection.clone(), service.clone(), stream));
            // The heads that wait behind this one can be a thousand times larger than they were on the wire.
            if !connection.account.is_verified() && connection.account.evicted_for().is_some() {
                return Poll::Ready(Ending::Idle);
            }
        }
    })
    .await
}
