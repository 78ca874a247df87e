//! Signing in to a backend as a user, by Kerberos constrained delegation (MS-SFU).

pub(crate) mod error;
mod gss;
pub(crate) mod login;
mod own_sign_in;
mod spnego;
pub(crate) mod tickets;
