//! What the token service, the broker and their clients share: forms, errors and signed requests.

pub(crate) mod form;
pub(crate) mod jwt;
pub(crate) mod responder;
pub(crate) mod token_client;
