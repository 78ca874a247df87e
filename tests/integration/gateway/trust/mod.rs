//! Key files, reloads and published keys.

mod chains;
mod check;
mod client_ids;
mod discovery;
mod docs;
mod fetching;
mod forms;
mod key_files;
mod metadata;
mod providers;
mod reload;
pub mod stored_keys;
mod transport;
