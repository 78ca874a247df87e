//! What client and backend connections have in common: buffers, deadlines, and HTTP/1 messages on a stream.

mod buffer;
pub(crate) mod deadline;
pub(crate) mod stream;
