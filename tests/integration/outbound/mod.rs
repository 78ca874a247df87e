//! The outbound role, which adds a token to the requests of local callers.

mod blocks;
mod chain;
mod check;
mod examples;
mod forwarding;
mod realm_discovery;
mod renewal;
mod signers;
pub mod support;
mod users;
