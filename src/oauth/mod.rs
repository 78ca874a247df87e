//! What the token service, the broker and their clients share: forms, errors and signed requests.

pub(crate) mod audit;
pub(crate) mod client_error;
pub(crate) mod error;
pub(crate) mod form;
pub(crate) mod jwt;
mod multipart;
pub(crate) mod protocol;
pub(crate) mod responder;
pub(crate) mod token_client;
pub(crate) mod token_response;
