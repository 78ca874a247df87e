//! From the file's syntax to checked settings: all problems at once, each with its place.

mod broker;
mod claims;
mod cors;
mod directory;
pub mod files;
mod identity;
mod issuer;
pub mod keys;
pub mod load;
mod open_id;
mod outbound;
mod policy;
mod process;
pub mod reload;
pub mod report;
mod route;
mod signer;
mod site;
mod table;
mod token_service;
pub mod value;
