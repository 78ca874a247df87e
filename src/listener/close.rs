//! Closing a client's connection gently. Closing with unread input resets it, and the client loses our last bytes.

use std::time::Duration;

use pingora_timeout::timeout;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::transport::stream::Transport;

/// How long a client that is still sending may pause, and how long it may go on in all.
pub(super) const LINGER_SILENCE: Duration = Duration::from_secs(2);
pub(super) const LINGER_TOTAL: Duration = Duration::from_secs(10);

/// Closes our side, and drops input until the client has closed too, or has been silent for `silence`.
pub(super) async fn close(mut transport: Transport, silence: Duration) {
    let closing = async {
        transport.shutdown().await.ok()?;
        // Small until the client shows that it is still sending.
        let mut dropped = Vec::with_capacity(256);
        while !silence.is_zero() && timeout(silence, transport.read_buf(&mut dropped)).await.ok()?.ok()? > 0 {
            dropped.clear();
            dropped.reserve(16 << 10);
        }
        Some(())
    };
    // Either way, the connection is over.
    let _ = timeout(LINGER_TOTAL.max(silence), closing).await;
}
