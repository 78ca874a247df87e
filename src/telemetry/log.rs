//! Diagnostics on stderr.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

/// Only our own events are shown, at any level: Pingora and h2 print whole requests, tokens included.
pub fn start(default: Level) {
    let asked = ["REALMGATE_LOG", "RUST_LOG"].into_iter().find_map(|name| std::env::var(name).ok()?.parse().ok());
    let filter = Targets::new().with_target("realmgate", asked.unwrap_or(default));
    let lines =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    // Not `init`, which would also forward the `log` crate's records.
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(filter));
}
