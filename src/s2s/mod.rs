//! The server-to-server token profile: what a token says, and whether to believe it.

mod access_token;
pub mod actor;
pub mod challenge;
pub mod claimed;
mod claims;
pub mod conflict;
pub mod fault;
pub mod fold;
pub mod forwarded;
pub mod groups;
pub mod host;
pub mod login;
pub mod mint;
pub mod name;
mod near_miss;
pub mod pattern;
pub mod published;
pub mod time;
mod token;
pub mod trace;
pub mod trust;
pub mod user;
pub mod verify;
