//! One reading of an HTTP request: its client, path, headers and credential.

pub(crate) mod batch;
pub(crate) mod body_length;
pub(crate) mod client;
pub(crate) mod credential;
pub(crate) mod error;
pub(crate) mod headers;
pub(crate) mod limits;
pub(crate) mod methods;
pub(crate) mod operation;
pub(crate) mod parsed;
pub(crate) mod path;
pub(crate) mod raw;
pub(crate) mod upgrade;
