//! Forwarding a request to a backend and its response back. It knows no role.

pub(crate) mod admission;
pub(crate) mod challenges;
mod delegation;
mod error;
mod forward;
mod pump;
mod record;
pub(crate) mod role;
pub(crate) mod service;
mod tunnel;
