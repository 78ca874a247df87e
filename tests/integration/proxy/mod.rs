//! The proxy: what passes unchanged, its listeners and backends, its limits and its end.

mod nginx;
mod recording;
mod roles;
pub mod secure;
pub mod wire;

mod backends;
mod bodies;
mod endings;
mod forwarding;
mod framing;
mod heads;
mod http2;
mod interruptions;
mod lifecycle;
mod limits;
mod listeners;
mod office365;
mod paths;
mod properties;
mod stray_answers;
mod targets;
mod webdav;
