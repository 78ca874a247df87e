//! What each app may do, and the way there from a farm's export and the audit log.

mod adoption;
mod allow;
mod batch;
mod batch_clients;
mod export;
mod max_users;
mod records;
mod search;
mod suggest;
mod support;
mod void_entries;
