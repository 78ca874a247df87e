//! The inbound decision: may this request go on, and as whom?

pub mod block;
pub mod cors;
pub mod credential;
pub mod decide;
pub mod headers;
pub mod identity;
pub mod methods;
pub mod origin;
pub mod path;
mod policy;
pub mod reason;
pub mod refusal;
pub mod rejection;
pub mod request;
pub mod route;
pub mod rules;
