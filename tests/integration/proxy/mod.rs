//! The proxy: what passes unchanged, its listeners and backends, its limits and its end.

mod nginx;
mod secure;
mod wire;

mod backends;
mod bodies;
mod forwarding;
mod framing;
mod http2;
mod lifecycle;
mod limits;
mod listeners;
mod paths;
mod relay;
