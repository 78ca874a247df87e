//! Targets for the HTTP/1 codec. Each reads a message as the gateway does, writes it on, and reads that again.

mod body;
pub(super) mod chunked;
mod head;
mod reference;
pub(super) mod request_head;
pub(super) mod response_head;
