//! Decides whether a request may pass, and as whom. It has no I/O, clock, lock or task: the time and all else that
//! a decision needs are its arguments.

pub(crate) mod check_log;
pub(crate) mod decision;
pub(crate) mod encoding;
pub(crate) mod error_response;
pub(crate) mod explain;
pub(crate) mod host;
pub(crate) mod identity;
pub(crate) mod jose;
pub(crate) mod pki;
pub(crate) mod policy;
pub(crate) mod reason;
pub(crate) mod rejection;
pub(crate) mod request;
pub(crate) mod secret;
pub(crate) mod text;
pub(crate) mod text_fault;
pub(crate) mod token;
