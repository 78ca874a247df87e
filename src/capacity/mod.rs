//! The bounds on what peers can make us hold (memory, descriptors, places in queues), and their fair shares.
//! It knows no role and no HTTP.

pub(crate) mod account;
pub(crate) mod blocking_pool;
pub(crate) mod connection_table;
pub(crate) mod counter;
pub(crate) mod descriptors;
pub(crate) mod fair_queue;
pub(crate) mod per_client;
pub(crate) mod shared_jobs;
pub(crate) mod shares;
pub(crate) mod usage;
