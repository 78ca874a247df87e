//! What the roles that sign decide and issue: the client role, the token service and the broker.

pub mod assertion;
pub mod broker;
pub mod calling;
pub mod directory;
pub mod grant;
mod jwt;
pub mod oauth;
mod prt;
pub mod session;
mod sign_in;
pub mod signer;
