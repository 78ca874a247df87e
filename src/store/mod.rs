//! Rates, counters and added blocks: in memory, or shared by all replicas in Valkey.

pub(crate) mod blocks;
pub(crate) mod connection;
pub(crate) mod distinct;
pub(crate) mod failure_counter;
pub(crate) mod fleet_file;
pub(crate) mod rate_limit;
pub(crate) mod recent;
pub(crate) mod replicas;
pub(crate) mod shared;
pub(crate) mod shared_distinct;
pub(crate) mod shared_rate;
pub(crate) mod shared_recent;
pub(crate) mod sign_in_backoff;
pub(crate) mod single_use;
