//! Key files, reloads and published keys.

mod ber;
mod chains;
mod check;
mod client_ids;
mod discovery;
mod docs;
mod federation;
mod fetching;
mod forms;
mod key_files;
mod metadata;
mod providers;
mod realms;
mod reload;
pub mod stored_keys;
mod text_files;
mod transport;
